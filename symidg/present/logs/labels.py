"""Find the columns that a game wants among the labels of a log."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from symidg.errors import InputError, did_you_mean
from symidg.present.logs.clock import TIME_UNITS

_WITH_UNIT = re.compile(r"(.+?)\s*(?:(?:/|\bin\b)?\s*[\[({](.*)[\])}]|(?:/|\sin\s)\s*(.+))")
_MOST_LISTED = 40


class Label(NamedTuple):
    """A column's heading: the ``text`` ``x1 [rad]`` has the ``name`` x1 and the ``unit`` rad."""

    text: str
    name: str
    unit: str = ""

    @classmethod
    def of(cls, heading: object) -> "Label":
        text = _plain(str(heading)).strip(" \t'\"\ufeff\u200b")
        parts = _WITH_UNIT.fullmatch(text)
        return (
            cls(text, parts[1], (parts[2] or parts[3] or "").strip()) if parts else cls(text, text)
        )

    def distance(self, name: str) -> int | None:
        """0 if this is spelt as ``name``, more for looser likenesses, None for none."""
        name = _plain(name)
        spellings = [self.text, self.name, _identifier(self.text), _identifier(self.name)]
        if name in spellings:
            return spellings.index(name)
        folded = [spelling.casefold() for spelling in spellings]
        return _OTHER_CASE + folded.index(name.casefold()) if name.casefold() in folded else None


_OTHER_CASE = 4


@dataclass(frozen=True)
class Layout:
    """The columns to read: one for each of ``names``, then the time if ``timed``."""

    names: tuple[str, ...]
    timed: bool
    positions: tuple[int, ...]
    labels: tuple[Label, ...]
    #: The names that stand for the time, and so for seconds.
    time_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Wanted:
    """The names that a game looks for in a log."""

    states: tuple[str, ...]
    controls: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...]
    #: The time column, where the game names it.
    time: str | None

    def absent(self, labels: Sequence[Label]) -> list[str]:
        """The needed names that no label answers to."""
        needed = dict.fromkeys([*self.required, *filter(None, [self.time])])
        return [name for name in needed if not self._closest(name, labels)]

    def layout(self, labels: Sequence[Label], place: str) -> Layout:
        """Where the wanted columns are among ``labels``, which stand at ``place``."""
        if self.absent(labels):
            raise self.refusal(labels, place)
        time = self._time(labels, place)
        found = {name: self._only(name, labels, place) for name in self.required + self.optional}
        # A name such as time_ms promises its own unit, so it is not given seconds.
        time_names = tuple(
            name for name, at in found.items() if at == time is not None and not _suffix(name)
        )
        own = {name: at for name, at in found.items() if at is not None and name not in time_names}
        positions, chosen = list(own.values()), [labels[at] for at in own.values()]
        if time is not None:
            label = labels[time]
            positions.append(time)
            chosen.append(label._replace(unit=label.unit or _suffix(label.name)))
        return Layout(tuple(own), time is not None, tuple(positions), tuple(chosen), time_names)

    def refusal(self, labels: Sequence[Label], place: str) -> InputError:
        """The error for ``labels`` that lack a needed name."""
        absent = self.absent(labels)
        found = [label.text for label in labels if label.text]
        spare = [label.name for label in labels if label.name not in self.required]
        more = f" and {len(found) - _MOST_LISTED} more" if len(found) > _MOST_LISTED else ""
        return InputError(
            f"{place}: no column {_listed(absent)}; found {_listed(found[:_MOST_LISTED])}{more}."
            f"{did_you_mean(absent[0], spare)} Rename the log's columns, or say in the game's "
            "[data] section which ones to use."
        )

    def _closest(self, name: str, labels: Sequence[Label]) -> list[int]:
        # With states x and X, neither may take the other's column.
        others = {*self.required, *self.optional, *self.states, *self.controls, self.time} - {name}
        distances = {
            at: distance
            for at, label in enumerate(labels)
            if (distance := label.distance(name)) is not None
            and (distance < _OTHER_CASE or label.name not in others)
        }
        return [at for at, distance in distances.items() if distance == min(distances.values())]

    def _only(self, name: str, labels: Sequence[Label], place: str) -> int | None:
        closest = self._closest(name, labels)
        if len(closest) > 1:
            rivals = " and ".join(f"{at + 1} ({labels[at].text!r})" for at in closest)
            raise InputError(
                f"{place}: {name!r} could be any of the columns {rivals}. Rename all but one."
            )
        return closest[0] if closest else None

    def _time(self, labels: Sequence[Label], place: str) -> int | None:
        if self.time is not None:
            return self._only(self.time, labels, place)
        suffixed = [
            label.name
            for label in labels
            if _suffix(label.name) and label.name.rpartition("_")[0].lower() in ("t", "time")
        ]
        # T comes after Time, being as often a temperature or a torque.
        names = ["t", "time"] if any(label.name == "t" for label in labels) else ["time", "t"]
        for name in names + suffixed:
            at = None if name in self.states + self.controls else self._only(name, labels, place)
            if at is not None and (labels[at].name != "T" or labels[at].unit in {"", *TIME_UNITS}):
                return at
        return None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _identifier(text: str) -> str:
    """``Motor torque`` or ``q[0]`` as an expression can spell it. A prime is not dropped."""
    return re.sub(r"[\s.:/()\[\]-]+", "_", text).rstrip("_")


def _suffix(name: str) -> str:
    """The unit of a name such as ``time_ms``."""
    stem, _, unit = _identifier(name).rpartition("_")
    return unit if stem and unit.lower() in TIME_UNITS else ""


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"{name[:60]!r}" for name in names) or "none"
