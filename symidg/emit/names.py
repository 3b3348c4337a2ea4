"""Users' names may hold anything; these make them safe in generated code."""

import re
import unicodedata


def identifier(name: str) -> str:
    """ASCII letters, digits and single inner underscores. Different names may give the same one."""
    decomposed = unicodedata.normalize("NFKD", name)
    return "_".join(re.findall("[A-Za-z0-9]+", "".join(map(_spell, decomposed))))


def _spell(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        return words[-1].lower()
    return "" if unicodedata.combining(character) else character


def comment(text: str) -> str:
    """One line of ASCII that cannot end a C comment or a Python docstring, or form a trigraph."""
    plain = " ".join(text.split()).encode("ascii", "xmlcharrefreplace").decode()
    plain = plain.replace("\\", "").replace('"', "'")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)
