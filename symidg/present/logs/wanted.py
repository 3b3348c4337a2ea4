"""Find the columns that a game wants among the labels of a log."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from symidg.declare.time_units import TIME_UNITS
from symidg.errors import InputError
from symidg.present.logs.advice import Formula, data_block, likeliest
from symidg.present.logs.labels import OTHER_CASE, Label, unit_suffix

JOIN = "join them on time with join=True (--join)"
_MOST_LISTED = 40
_NUMBERED = re.compile(r"(.+)#([1-9]\d{0,5})")
#: Taken for the time only where a log is of no use without one, since they may hold anything.
_STAMPS = re.compile(
    r"(?i)time_?stamp(_\w+)?|(time_?)?stamp(_?[mun]s)?|time[mun]s|millis|micros|tout"
    r"|(t|time)_\w+|\w+[_./](t|time)"
)


class NoColumnError(InputError):
    """A log lacks a needed column."""

    def __init__(self, message: str, found: int = 0, section: str = "") -> None:
        advice = f" The game can name other columns; a start:\n\n{section}" if section else ""
        super().__init__(message + advice)
        #: How many of the needed ones it has.
        self.found = found
        self._message, self._section = message, section

    def unless_joined(self, sources: str) -> "NoColumnError":
        """This error, for one of several ``sources`` that may hold the columns between them."""
        hint = f"If the {sources} hold different channels of one recording, {JOIN}."
        return NoColumnError(f"{self._message} {hint}", self.found, self._section)


@dataclass(frozen=True)
class Layout:
    """The columns to read: one for each of ``names``, then the time if ``timed``."""

    names: tuple[str, ...]
    timed: bool
    positions: tuple[int, ...]
    labels: tuple[Label, ...]
    #: The names that stand for the time, and so for seconds.
    time_names: tuple[str, ...] = ()
    #: The slots of the columns that may hold words as well as numbers.
    worded: tuple[int, ...] = ()
    #: The game's unit for a time column that has none of its own.
    time_unit: str = ""


@dataclass(frozen=True)
class Wanted:
    """The names that a game looks for in a log. With none, it is searched for all it holds."""

    states: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    signals: tuple[str, ...] = ()
    #: For each of those.
    formulas: tuple[Formula, ...] = ()
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    #: The time column, where the game names it.
    time: str | Literal[False] | None = None
    time_unit: str = ""
    run: str | None = None
    #: Whether the log may be one of several that hold the columns between them.
    join: bool = False
    #: The name of its file then, by which a column can be told from another file's.
    stem: str = ""

    def columns_of(self, channels: Iterable[str]) -> set[str]:
        """The names that these states or controls are computed from."""
        chosen = set(channels)
        return {name for each in self.formulas if each.channel in chosen for name in each.columns}

    def present(self, labels: Sequence[Label]) -> list[str]:
        """The needed names that some label answers to."""
        return [name for name in self.required if self.closest(name, labels)]

    def absent(self, labels: Sequence[Label]) -> list[str]:
        """The needed names that no label answers to."""
        # Of several logs each may have its own name for the time, and some formats have none.
        excused = self.join or any(label.clock for label in labels)
        needed = dict.fromkeys(
            [*self.required, *([self.time] if self.time and not excused else [])]
        )
        return [name for name in needed if not self.closest(name, labels)]

    def among(self, labels: Sequence[Label]) -> "Wanted":
        """What is wanted of a log with these ``labels``, if others hold the rest."""
        return replace(self, required=tuple(self.present(labels)))

    def layout(self, labels: Sequence[Label], place: str) -> Layout:
        """Where the wanted columns are among ``labels``, which stand at ``place``."""
        if self.absent(labels):
            raise self.refusal(labels, place)
        found = {name: self.only(name, labels, place) for name in self.required + self.optional}
        return self.laid_out(
            {name: at for name, at in found.items() if at is not None}, labels, place
        )

    def laid_out(self, found: Mapping[str, int], labels: Sequence[Label], place: str) -> Layout:
        """The layout that reads each name from the position that was ``found`` for it."""
        time = self.time_among(labels, place)
        # A name such as time_ms promises its own unit, so it is not given seconds.
        time_names = tuple(
            name for name, at in found.items() if at == time and not unit_suffix(name)
        )
        own = {name: at for name, at in found.items() if name not in time_names}
        positions, chosen = list(own.values()), [labels[at] for at in own.values()]
        if time is not None:
            label = labels[time]
            positions.append(time)
            chosen.append(label._replace(unit=label.unit or unit_suffix(label.name)))
        # Where one unit must serve several clocks, it is for those that state none.
        stated = time is not None and chosen[-1].unit.lower() in TIME_UNITS
        fixed = stated and (self.join or chosen[-1].clock)
        return Layout(
            tuple(own),
            time is not None,
            tuple(positions),
            tuple(chosen),
            time_names,
            tuple(at for at, name in enumerate(own) if name == self.run or not self.formulas),
            "" if fixed else self.time_unit,
        )

    def refusal(self, labels: Sequence[Label], place: str) -> NoColumnError:
        """The error for ``labels`` that lack a needed name."""
        absent = self.absent(labels)
        found = list(dict.fromkeys(label.text for label in labels if label.text))
        more = f" and {len(found) - _MOST_LISTED} more" if len(found) > _MOST_LISTED else ""
        close = likeliest(absent[0], self.spare(labels))
        hint = f" Did you mean {close.name!r}?" if close else ""
        if not close and len(absent) == 1 and absent[0] in self.controls:
            hint = f' If it was not recorded, add unrecorded = ["{absent[0]}"] to [data].'
        elif not close and len(absent) == 1 and absent[0] in self.states:
            hint = f' If it is a speed that was not recorded, write {absent[0]} = "rate(...)".'
        return NoColumnError(
            f"{place}: no column {_listed(absent)}; found "
            f"{_listed(found[:_MOST_LISTED])}{more}.{hint}",
            len(self.absent([])) - len(absent),
            self.advice(labels),
        )

    def advice(self, labels: Sequence[Label]) -> str:
        """A ``[data]`` section that fits ``labels``, with guesses for what they lack."""
        absent, clocks = self.absent(labels), self._clocks(labels, True)
        time = labels[clocks[0]] if clocks and self.time is not False else None
        keys = {
            "time": time.name if time and not time.clock else "",
            "time_unit": self.time_unit,
            "run": self.run or "",
        }
        spare = [label for label in self.spare(labels) if label != time]
        return data_block(keys, self.formulas, absent, spare)

    def spare(self, labels: Sequence[Label]) -> list[Label]:
        """The labels that answer to no needed name."""
        taken = {at for name in self.required for at in self.closest(name, labels)}
        return [label for at, label in enumerate(labels) if at not in taken and label.name]

    def closest(self, name: str, labels: Sequence[Label]) -> list[int]:
        """The positions of the labels that answer best to ``name``."""
        # With states x and X, neither may take the other's column.
        channels = {*self.states, *self.controls, *self.signals}
        others = {*self.required, *self.optional, *channels, self.time} - {name}
        labels = [label.in_file(self.stem) for label in labels] if self.stem else labels
        distances = {
            at: distance
            for at, label in enumerate(labels)
            if (distance := label.distance(name)) is not None
            and (distance < OTHER_CASE or label.name not in others)
            and not (label.clock and name in channels)
        }
        if not distances and (numbered := _NUMBERED.fullmatch(name)):
            return self.closest(numbered[1], labels)[int(numbered[2]) - 1 :][:1]
        least = min(distances.values(), default=0)
        closest = [at for at, distance in distances.items() if distance == least]
        # A format's own clock has no name but the one it was given here.
        return [at for at in closest if not labels[at].clock] or closest

    def only(self, name: str, labels: Sequence[Label], place: str) -> int | None:
        """The position of the one label that answers best to ``name``, if any does."""
        closest = self.closest(name, labels)
        if len(closest) > 1:
            shown = closest[:_MOST_LISTED]
            rivals = " and ".join(f"{at + 1} ({labels[at].text!r})" for at in shown)
            choices = [self._own_name(labels, at) or f"{name}#{n}" for n, at in enumerate(shown, 1)]
            raise InputError(
                f"{place}: {name!r} could be any of the columns {rivals}. Choose one in the game's "
                f"[data] section, as {' or '.join(f'`{choice}`' for choice in choices)}."
            )
        return closest[0] if closest else None

    def has_clock(self, labels: Sequence[Label]) -> bool:
        """Whether any label looks like the time."""
        return bool(self._clocks(labels, True))

    def time_among(self, labels: Sequence[Label], place: str) -> int | None:
        """The position of the time, if there is one."""
        if self.time is False:
            return None
        named = self.only(self.time, labels, place) if self.time else None
        if named is not None:
            return named
        clocks = self._clocks(labels, self.join or bool(self.time_unit))
        if clocks and not labels[clocks[0]].clock:
            self.only(labels[clocks[0]].name, labels, place)
        return next(iter(clocks), None)

    def _own_name(self, labels: Sequence[Label], at: int) -> str:
        names = [labels[at].text, *labels[at].aliases]
        return next((name for name in names if self.closest(name, labels) == [at]), "")

    def _clocks(self, labels: Sequence[Label], needed: bool) -> list[int]:
        """The positions of what looks like the time, the likeliest first."""
        suffixed = [
            label.name
            for label in labels
            if unit_suffix(label.name) and label.name.rpartition("_")[0].lower() in ("t", "time")
        ]
        # T comes after Time, being as often a temperature or a torque.
        names = ["t", "time"] if any(label.name == "t" for label in labels) else ["time", "t"]
        names = [*([self.time] if self.time else []), *names, *suffixed, "__time"]
        if needed:
            stamps = [label.name for label in labels if _STAMPS.fullmatch(label.name)]
            names += sorted(stamps, key=lambda name: ("stamp" not in name.lower(), len(name)))
        return [at for at, label in enumerate(labels) if label.clock] + [
            at
            for name in names
            if name not in self.states + self.controls + self.signals
            for at in self.closest(name, labels)
            if labels[at].name != "T" or labels[at].unit in {"", *TIME_UNITS}
        ]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"{name[:100]!r}" for name in names) or "none"
