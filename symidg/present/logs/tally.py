"""Count what logs hold, with or without a game to say which channels matter."""

import os
import re
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from symidg.declare.time_units import TIME_UNITS
from symidg.errors import InputError, SymidgWarning
from symidg.files import PathLike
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


class Tally:
    """One pass over all the channels of a group."""

    def __init__(self, group: Group, deadline: float) -> None:
        self.name, self.labels = group.name, group.labels
        try:
            self._read(group, _ANY, deadline)
        except InputError:  # what looks like the time need not be one
            self._read(group, replace(_ANY, time=False), deadline)

    def _read(self, group: Group, wanted: Wanted, deadline: float) -> None:
        layout = _layout(group, wanted)
        self.channels, self.units = layout.names, [label.unit for label in layout.labels]
        self.clock = layout.labels[-1] if layout.timed else None
        size = len(layout.positions)
        self.rows, self.done, self.steps_back = 0, 1.0, 0
        self.counts, self.worded = np.zeros(size, int), np.zeros(size, bool)
        self.least, self.most = np.full(size, np.nan), np.full(size, np.nan)
        self.steps, self._last = np.full(size, np.nan), np.nan
        self.run_names: dict[int, set[float]] = {
            at: set() for at, name in enumerate(self.channels) if _RUN.fullmatch(name)
        }
        self.bare = layout.timed and bool(layout.time_unit)
        for block in group.table(layout).blocks() if self.channels else []:
            self._count(block)
            if time.monotonic() > deadline:
                self.done = block.done
                break

    def _count(self, block: Block) -> None:
        values = block.values
        self.bare &= block.origin is None
        if self.bare:
            values[-1] *= 1e9
        known = np.isfinite(values)
        self.rows += values.shape[1]
        self.counts += known.sum(axis=1)
        self.worded |= (known & (values < WORDS_BELOW)).any(axis=1)
        self.least = np.fmin(self.least, np.fmin.reduce(values, axis=1, initial=np.nan))
        self.most = np.fmax(self.most, np.fmax.reduce(values, axis=1, initial=np.nan))
        for at, names in self.run_names.items():
            if len(names) < _MOST_RUN_NAMES:
                names.update(np.unique(values[at, known[at]]).tolist())
        if self.clock and values.size:
            t = held(values[-1], self._last)
            self.steps_back += int(np.count_nonzero(np.diff(t, prepend=self._last) < 0))
            self._last = t[-1]
            for at in np.flatnonzero(np.isnan(self.steps)).tolist():
                self.steps[at] = usual_step(t[known[at]]) or np.nan

    @property
    def signals(self) -> list[str]:
        return list(compress(self.channels, ~self.worded & (self.most > self.least)))

    @property
    def texts(self) -> list[str]:
        return list(compress(self.channels, self.worded))

    @property
    def run_column(self) -> str:
        return next((self.channels[at] for at, v in self.run_names.items() if len(v) > 1), "")

    @property
    def runs(self) -> int:
        return max([self.steps_back + 1, *map(len, self.run_names.values())])

    @property
    def sparse(self) -> bool:
        counts = self.counts[~self.worded]
        return bool(self.clock and ((counts > 1) & (counts < 0.75 * self.rows)).any())

    @property
    def unit_guess(self) -> str:
        """The largest unit in which the rate would be above 1 Hz, if the second is not that."""
        step = self.steps[-1] if self.clock else 0
        if not (self.bare and step >= DOUBTFUL_STEP):
            return ""
        return next((u for u in ("ms", "us") if step * TIME_UNITS[u] < DOUBTFUL_STEP), "ns")

    @property
    def bare_unit(self) -> str:
        """What the clock seems to count, if it does not say."""
        return (self.unit_guess or "s") if self.bare else ""


class Inventory(NamedTuple):
    """One log: a tally for each kind of group in it, and the runs that its format keeps apart."""

    name: str
    tallies: list[Tally]
    runs: int

    @property
    def channels(self) -> list[str]:
        return [channel for tally in self.tallies for channel in tally.channels]

    @property
    def labels(self) -> list[Label]:
        return [label for tally in self.tallies for label in tally.labels]


def inventories(paths: Sequence[PathLike], wanted: Wanted | None = None) -> list[Inventory]:
    """One for each log."""
    found, deadline = [], time.monotonic() + _PATIENCE
    for path in paths:
        name, runs = os.fspath(path), _runs(path, wanted)
        # Runs with the same channels are counted once.
        kinds = {tuple(each.labels): each for run in reversed(runs) for each in reversed(run)}
        tallies = [Tally(group, deadline) for group in reversed(kinds.values())]
        if not (tallies := [tally for tally in tallies if tally.channels]):
            raise InputError(f"{name} holds no channels. Give a log with named signals.")
        found.append(Inventory(name, tallies, len(runs)))
    return found


def data_keys(tallies: Sequence[Tally]) -> dict[str, str]:
    """What the keys of ``[data]`` seem to be; empty for those that are not needed."""
    clock = next((tally.clock for tally in tallies if tally.clock), None)
    return {
        "time": clock.name if clock and not clock.clock else "",
        "time_unit": next((tally.unit_guess for tally in tallies if tally.unit_guess), ""),
        "run": next((tally.run_column for tally in tallies if tally.run_column), ""),
    }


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
