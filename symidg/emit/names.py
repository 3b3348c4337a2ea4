"""Users' names may hold anything; these make them safe in generated code."""

import re
import unicodedata


def identifier(name: str) -> str:
    """ASCII letters, digits and single inner underscores. Different names may give the same one."""
    return "_".join(re.findall("[A-Za-z0-9]+", _spelled(name)))


def _spelled(text: str) -> str:
    """With Greek letters written out, and without accents."""
    return "".join(map(_spell, unicodedata.normalize("NFKD", text)))


def _spell(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        return words[-1].lower()
    return "" if unicodedata.combining(character) else character


def comment(text: str) -> str:
    """One line of ASCII that cannot end a C comment or a Python docstring, or form a trigraph."""
    plain = " ".join(_spelled(text).split()).encode("ascii", "xmlcharrefreplace").decode()
    plain = plain.replace("\\", "").replace('"', "'")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def code_span(text: str) -> str:
    """Markdown's inline code, in more backticks than the text has in a row."""
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"
