"""A column's heading, and the names that it answers to."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from symidg.declare.time_units import TIME_UNITS
from symidg.present.logs.units import is_unit, marks_other_signal, marks_set_point

_BRACKETED = re.compile(r"(.+?)\s*(?:/|\bin\b)?\s*[\[({](.*)[\])}]")
_AFTER_WORD = re.compile(r"\s+/\s*|/\s+|\s+in\s+|(/)")
#: A likeness from this on differs in the case of letters.
OTHER_CASE = 100


class Label(NamedTuple):
    """A column's heading: the ``text`` ``x1 [rad]`` has the ``name`` x1 and the ``unit`` rad."""

    text: str
    name: str
    unit: str = ""
    #: Other names, such as that of a channel without its group.
    aliases: tuple[str, ...] = ()
    #: Whether the format itself says that this is the time, and in which unit.
    clock: bool = False

    @classmethod
    def of(cls, heading: object) -> "Label":
        """A heading that may hold a unit."""
        text = _plain(str(heading)).strip(" \t'\"\ufeff\u200b")
        for mark in _AFTER_WORD.finditer(text):
            name, unit = text[: mark.start()], text[mark.end() :]
            # A bare slash also parts the levels of a path.
            path = mark[1] and ("/" in name or unit.isdigit() or not is_unit(unit))
            if name and unit and not path and not {*"[({"} & {*name, unit[0]} and _may_be(unit):
                return cls(text, name, unit)
        parts = _BRACKETED.fullmatch(text)
        if parts and _may_be(parts[2]) and not re.fullmatch(r".*\S\[\d+\]", text):
            return cls(text, parts[1], parts[2].strip())
        return cls(text, text)

    @classmethod
    def at(cls, path: str, unit: str = "", *aliases: str) -> "Label":
        """A channel of a format that nests them, which also answers to each end of its ``path``."""
        path = _plain(path)
        ends = [
            each[part.end() :]
            for each in (path, *aliases)
            for part in re.finditer(r"[/.](?=\D)(?![^(]*\))", each)
            if not marks_set_point(each[: part.start()])
        ]
        return cls(path, path, _plain(unit).strip(), tuple(dict.fromkeys([*aliases, *ends])))

    def in_file(self, stem: str) -> "Label":
        """Answering to ``file/column`` as well."""
        own = [f"{stem}/{self.name.lstrip('/')}"] if stem and self.name else []
        return self._replace(aliases=(*own, *self.aliases))

    def in_unit(self, unit: str) -> "Label":
        """With a unit that is stated apart, which shows whether the heading's own is one."""
        if not unit or (self.unit and is_unit(self.unit)):
            return self
        return Label(self.text, self.text, unit, (*self.aliases, self.name), self.clock)

    def distance(self, name: str) -> int | None:
        """0 if this is spelt as ``name``, more for looser likenesses, None for none."""
        return _distance(self.text, self.name, self.aliases, name)


#: For a format that keeps the time apart from its channels.
OWN_CLOCK = Label("time", "time", "s", ("t",), clock=True)


def unit_suffix(name: str) -> str:
    """The unit of a name such as ``time_ms``."""
    stem, _, unit = identifier(name).rpartition("_")
    return unit if stem and unit.lower() in TIME_UNITS else ""


def identifier(text: str) -> str:
    """``Motor torque`` or ``q[0]`` as an expression can spell it. A prime is not dropped."""
    return re.sub(r"[\s.:/()\[\]-]+", "_", text).rstrip("_")


@lru_cache(maxsize=1 << 16)
def _distance(text: str, own: str, aliases: tuple[str, ...], name: str) -> int | None:
    name = _plain(name)
    ranks = [
        [(name, text)],
        [(name, own)],
        [(name, identifier(text))],
        [(name, identifier(own))],
        _as_paths(name, text) + _as_paths(name, own),
        [pair for alias in aliases for pair in _as_paths(name, alias)],
    ]
    for offset, spell in ((0, str), (OTHER_CASE, str.casefold)):
        for rank, pairs in enumerate(ranks):
            if any(spell(a) == spell(b) for a, b in pairs):
                return offset + rank
    return None


def _as_paths(name: str, path: str) -> list[tuple[str, str]]:
    """Tools differ in what parts a path's levels. But q[1] counts from 0, and q(1) from 1."""
    name, path = (re.sub(r"[\s.:/]+", "_", each.lstrip("/")) for each in (name, path))
    return [(name, path), (name, identifier(path))]


def _may_be(unit: str) -> bool:
    return is_unit(unit) or not marks_other_signal(unit)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text)
