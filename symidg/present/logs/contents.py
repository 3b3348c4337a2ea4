"""What a log holds, in words: its channels, units, rates and runs."""

import os
import re
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from symidg.declare.time_units import TIME_UNITS
from symidg.errors import InputError, SymidgWarning
from symidg.files import PathLike
from symidg.present.logs.advice import data_block, spelt
from symidg.present.logs.cells import WORDS_BELOW
from symidg.present.logs.formats import open_file
from symidg.present.logs.labels import Label
from symidg.present.logs.runs import held
from symidg.present.logs.table import Block, Group, Run
from symidg.present.logs.timing import DOUBTFUL_STEP, usual_step
from symidg.present.logs.units import is_unit
from symidg.present.logs.wanted import Layout, Wanted

#: After so many seconds, only the start of each further group is read.
_PATIENCE = 20.0
_MOST_RUN_NAMES = 10_000
_RUN = re.compile(
    r"(?i)(.*[/.])?(trial|run|episode|experiment|rep|repetition|lap)"
    r"([_ ]?(id|idx|index|no\.?|nr\.?|num|number|name|#))?"
)
_ANY = Wanted(join=True)


def describe_logs(paths: Sequence[PathLike], wanted: Wanted | None = None) -> str:
    """Each log's channels, then a ``[data]`` section to start from: for a game's ``wanted``."""
    lines: list[str] = []
    tallies: list[_Tally] = []
    channels: set[frozenset[str]] = set()
    lacking = False
    deadline = time.monotonic() + _PATIENCE
    for path in paths:
        name, runs = os.fspath(path), _runs(path, wanted)
        # Runs with the same channels are shown once.
        kinds = {tuple(each.labels): each for run in reversed(runs) for each in reversed(run)}
        own = [_Tally(group, deadline) for group in reversed(kinds.values())]
        own = [tally for tally in own if tally.channels]
        if not own:
            raise InputError(f"{name} holds no channels. Give a log with named signals.")
        names = [channel for tally in own for channel in tally.channels]
        count = len(set(names) if len(runs) > 1 else names)
        within = max(tally.runs for tally in own)
        lines.append(f"{name}: {_some(count, 'channel')}, {_some(max(len(runs), within), 'run')}")
        lines += [line for tally in own for line in ("", *tally.lines())] + [""]
        tallies += own
        channels.add(frozenset(names))
        lacking |= bool(wanted and wanted.absent([x for tally in own for x in tally.labels]))
    lines += _advice(tallies, wanted)
    # These are comments, so that all from [data] on can be pasted.
    notes = []
    if any(tally.sparse for tally in tallies) and len(tallies) == len(paths):
        notes.append("# Rows hold different channels; read them with --join.")
    elif len(channels) > 1 and (lacking or not wanted):
        notes.append("# If the logs hold different channels of one recording, give --join.")
    if len({tally.bare_unit for tally in tallies} - {""}) > 1:
        notes += [
            "# The clocks seem to differ in unit, but time_unit is for all that state none.",
            "# Put each one's unit in its name, as in time_us.",
        ]
    return "\n".join([*lines, "", *notes] if notes else lines)


def _runs(path: PathLike, wanted: Wanted | None) -> Sequence[Run]:
    """Some runs show only to a game: a matrix of trials for each signal, or TDMS groups."""
    runs = open_file(path, _ANY)
    if not wanted or len(runs) > 1:
        return runs
    labels = [label for group in runs[0] for label in group.labels]
    if all(len(wanted.closest(name, labels)) == 1 for name in wanted.required):
        return runs
    with warnings.catch_warnings(action="ignore", category=SymidgWarning), suppress(InputError):
        if len(own := open_file(path, wanted)) > 1:
            return own
    return runs


def _advice(tallies: list["_Tally"], wanted: Wanted | None) -> list[str]:
    labels = [label for tally in tallies for label in tally.labels]
    clock = next((tally.clock for tally in tallies if tally.clock), None)
    keys = {
        "time": clock.name if clock and not clock.clock else "",
        "time_unit": next((tally.unit_guess for tally in tallies if tally.unit_guess), ""),
        "run": next((tally.run_column for tally in tallies if tally.run_column), ""),
    }
    lines = ["A start for the game file:", ""]
    if wanted:
        given = {"time_unit": wanted.time_unit, "run": wanted.run or ""}
        keys |= {key: value for key, value in given.items() if value}
        unfit = {*keys.values(), *(name for tally in tallies for name in tally.texts)}
        spare = [label for label in wanted.spare(labels) if label.name not in unfit]
        lines.append(data_block(keys, wanted.formulas, wanted.absent(labels), spare))
    else:
        names = [name for tally in tallies for name in tally.signals if name != keys["run"]]
        lines.append(data_block(keys, [], [], []))
        lines += [f"# STATE_OR_CONTROL = '{spelt(name)}'" for name in names[:3]]
    return lines


class _Tally:
    """One pass over all the channels of a group."""

    def __init__(self, group: Group, deadline: float) -> None:
        self._name, self.labels = group.name, group.labels
        try:
            self._read(group, _ANY, deadline)
        except InputError:  # what looks like the time need not be one
            self._read(group, replace(_ANY, time=False), deadline)

    def _read(self, group: Group, wanted: Wanted, deadline: float) -> None:
        layout = _layout(group, wanted)
        self.channels, self._units = layout.names, [label.unit for label in layout.labels]
        self.clock = layout.labels[-1] if layout.timed else None
        size = len(layout.positions)
        self._rows, self._done, self._steps_back = 0, 1.0, 0
        self._counts, self._worded = np.zeros(size, int), np.zeros(size, bool)
        self._least, self._most = np.full(size, np.nan), np.full(size, np.nan)
        self._steps, self._last = np.full(size, np.nan), np.nan
        self._run_names: dict[int, set[float]] = {
            at: set() for at, name in enumerate(self.channels) if _RUN.fullmatch(name)
        }
        self._bare = layout.timed and bool(layout.time_unit)
        for block in group.table(layout).blocks() if self.channels else []:
            self._count(block)
            if time.monotonic() > deadline:
                self._done = block.done
                break

    def _count(self, block: Block) -> None:
        values = block.values
        self._bare &= block.origin is None
        if self._bare:
            values[-1] *= 1e9
        known = np.isfinite(values)
        self._rows += values.shape[1]
        self._counts += known.sum(axis=1)
        self._worded |= (known & (values < WORDS_BELOW)).any(axis=1)
        self._least = np.fmin(self._least, np.fmin.reduce(values, axis=1, initial=np.nan))
        self._most = np.fmax(self._most, np.fmax.reduce(values, axis=1, initial=np.nan))
        for at, names in self._run_names.items():
            if len(names) < _MOST_RUN_NAMES:
                names.update(np.unique(values[at, known[at]]).tolist())
        if self.clock and values.size:
            t = held(values[-1], self._last)
            self._steps_back += int(np.count_nonzero(np.diff(t, prepend=self._last) < 0))
            self._last = t[-1]
            for at in np.flatnonzero(np.isnan(self._steps)).tolist():
                self._steps[at] = usual_step(t[known[at]]) or np.nan

    @property
    def signals(self) -> list[str]:
        return list(compress(self.channels, ~self._worded & (self._most > self._least)))

    @property
    def texts(self) -> list[str]:
        return list(compress(self.channels, self._worded))

    @property
    def run_column(self) -> str:
        return next((self.channels[at] for at, v in self._run_names.items() if len(v) > 1), "")

    @property
    def runs(self) -> int:
        return max([self._steps_back + 1, *map(len, self._run_names.values())])

    @property
    def sparse(self) -> bool:
        counts = self._counts[~self._worded]
        return bool(self.clock and ((counts > 1) & (counts < 0.75 * self._rows)).any())

    @property
    def unit_guess(self) -> str:
        """The largest unit in which the rate would be above 1 Hz, if the second is not that."""
        step = self._steps[-1] if self.clock else 0
        if not (self._bare and step >= DOUBTFUL_STEP):
            return ""
        return next((u for u in ("ms", "us") if step * TIME_UNITS[u] < DOUBTFUL_STEP), "ns")

    @property
    def bare_unit(self) -> str:
        """What the clock seems to count, if it does not say."""
        return (self.unit_guess or "s") if self._bare else ""

    def lines(self) -> Iterator[str]:
        part = "" if self._done >= 1 else f" (the first {self._done:.0%})"
        yield f"{self._name}: {_some(self._rows, 'row')}{part}"
        scale = float(TIME_UNITS[self.unit_guess or "s"])
        if self.clock is None:
            yield "  There is no time column."
        else:
            start, end = self._least[-1] * scale, self._most[-1] * scale
            yield f"  Time: {self.clock.text}, from {start:.10g} s to {end:.10g} s"
            if self.unit_guess:
                yield f"  It states no unit; {self.unit_guess} is a guess from its steps. Check it."
            elif self._bare:
                yield "  It states no unit, and is read as seconds."
        if self._steps_back:
            yield f"  The time steps back {_some(self._steps_back, 'time')}; each starts a run."
        if self.run_column:
            count = len(self._run_names[self.channels.index(self.run_column)])
            yield f"  The column {self.run_column} names {_some(count, 'run')}."
        table = [("Channel", "Unit", "Samples", "Rate", "Range")]
        for at, name in enumerate(self.channels):
            step = self._steps[at] * scale
            extent = f"{self._least[at]:.4g} to {self._most[at]:.4g}" if self._counts[at] else ""
            rate = f"{float(f'{1 / step:.4g}'):g} Hz" if step > 0 else ""
            cells = (self._units[at], str(self._counts[at]), rate)
            table.append((name, *cells, "text" if self._worded[at] else extent))
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for row in table:
            yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _layout(group: Group, wanted: Wanted) -> Layout:
    """All channels, each under a name that finds it."""
    labels: Sequence[Label] = group.labels
    texts: dict[str, set[str]] = {}
    for label in labels:
        texts.setdefault(label.name, set()).add(label.text)
    positions: dict[str, list[int]] = {}
    for at, label in enumerate(labels):
        if label.name and not label.clock:
            name = label.name if is_unit(label.unit) and len(texts[label.name]) == 1 else label.text
            positions.setdefault(name, []).append(at)
    found = {
        f"{name}#{number}" if len(places) > 1 else name: at
        for name, places in positions.items()
        for number, at in enumerate(places, 1)
    }
    clock = wanted.time_among(labels, group.name)
    found = {name: at for name, at in sorted(found.items(), key=lambda e: e[1]) if at != clock}
    # A clock without a unit is read as nanoseconds, since no number is too large for those.
    return replace(wanted, time_unit="ns").laid_out(found, labels, group.name)


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
