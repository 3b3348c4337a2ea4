"""Read a table run by run, so that the runs of several tables can be paired."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from symidg.arrays import Array
from symidg.errors import InputError
from symidg.present.logs.runs import held, take_turns
from symidg.present.logs.table import Block, Table

#: A run's name, if a column gives one, and how many runs of that name came before.
Key = tuple[float, int]
#: Time that steps back by no more than so many usual steps may be a message that came late.
_LATE_STEPS = 10


class Cursor:
    """A place in a table. Within a run its times never step back."""

    def __init__(self, table: Table, run_slot: int | None) -> None:
        self.table, self._slot = table, run_slot
        self.done = 0.0
        #: Whether rows were passed over for want of a time or of a run's name.
        self.skipped = False
        self._stretches = self._read()
        self._next = next(self._stretches, None)
        if self._next is None:
            needs = "a time" if run_slot is None else "both a time and a run's name"
            raise InputError(f"{table.name} has no row with {needs}. Export it again.")
        #: What its clock read at second 0, and its first time.
        self.origin, self.start = self._next[1].origin, float(self._next[1].values[-1, 0])

    @property
    def key(self) -> Key | None:
        """The run of the next rows; None at the end."""
        return self._next[0] if self._next else None

    def take(self) -> Array:
        """The next rows."""
        assert self._next
        block = self._next[1]
        self.done = max(self.done, block.done)
        self._next = next(self._stretches, None)
        return block.values

    def seek(self, key: Key) -> bool:
        """Go to the start of a run, and tell whether there is such a one."""
        for again in (False, True):
            if again:
                self._stretches = self._read()
                self._next = next(self._stretches, None)
            while self.key not in (key, None):
                self.take()
            if self.key == key:
                return True
        return False

    def _read(self) -> Iterator[tuple[Key, Block]]:
        seen: Counter[float] = Counter()
        name, key = np.nan, (np.nan, 0)
        begun = latest = previous = step = np.nan
        for block in self.table.blocks():
            values = block.values
            names: Array = np.zeros(values.shape[1])
            if self._slot is not None:
                names = held(values[self._slot], name)
                self._check_sorted(names)
            usable = np.isfinite(values[-1]) & np.isfinite(names)
            if not usable.all():
                self.skipped = True
                values, names = values[:, usable], names[usable]
            if not len(names):
                continue
            t = values[-1]
            steps = np.diff(t, prepend=previous)
            if np.isnan(step) and (forward := steps[:4096][steps[:4096] > 0]).size:
                step = float(np.median(forward))
            marks = np.flatnonzero((steps < 0) | (np.diff(names, prepend=name) != 0))
            cuts = []
            for at in marks.tolist():
                before = t[at - 1] if at else previous
                late = before - t[at] <= min(_LATE_STEPS * step, (before - begun) / 2)
                if names[at] != name or not late:
                    cuts.append(at)
                    name, begun = names[at], t[at]
            for start, stop in pairwise(sorted({0, *cuts, len(t)})):
                if cuts and start >= cuts[0]:
                    key, latest = (names[start], seen[names[start]]), -np.inf
                    seen[names[start]] += 1
                rows = values[:, start:stop]
                if len(marks) > len(cuts) or rows[-1, 0] < latest:
                    rows = rows[:, rows[-1] >= np.maximum.accumulate(np.maximum(rows[-1], latest))]
                if rows.size:
                    latest = rows[-1, -1]
                    yield key, block._replace(values=rows)
            previous = t[-1]

    def _check_sorted(self, names: Array) -> None:
        if take_turns(names[:4096]):
            raise InputError(
                f"In {self.table.name} the rows of several runs are mixed, so it cannot be joined. "
                "Sort it by run, and then by time."
            )
