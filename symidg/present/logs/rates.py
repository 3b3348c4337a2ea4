"""Add the rate of an expression to a log's columns, block by block."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, Flags, nonzero
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Kernel
from symidg.run.data.channels import GAP
from symidg.run.data.recording import PIECE_ROWS

#: Columns (slots, rows) whose last is the time, and each row's run.
Rows = tuple[Array, Array]


class Rate(NamedTuple):
    """One call of ``rate``. Its values take the slot before the time."""

    operand: Kernel
    #: Of a controller's causal filter; None for a central difference.
    time_constant: float | None

    def __call__(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        """A central difference keeps the last rows of a block until it has the next."""
        kept: Array | None = None
        done, step, latest = 0, 0.0, 0.0
        for values, runs in blocks:
            operand = evaluate(self.operand, values.T)[:, 0]
            rows = np.vstack([values, runs, operand])
            rows = rows if kept is None else np.hstack([kept, rows])
            known = np.flatnonzero(np.isfinite(rows[[-3, -1]]).all(axis=0))
            steps = np.diff(rows[-3, known])
            if not step and np.count_nonzero(steps > 0) > 2:
                step = float(np.median(steps[steps > 0]))
            rates = self._rates(rows, known, step, latest)
            waiting = 2 * (self.time_constant is None)
            end = rows.shape[1] if not waiting else int(known[-waiting:].min(initial=rows.shape[1]))
            end = max(end, done)
            first = int(known[known < end][-max(waiting, 1) :].min(initial=end))
            if rows.shape[1] - first > PIECE_ROWS + values.shape[1]:  # the channel has stopped
                first = end = rows.shape[1]
            yield _with(rows[:, done:end], rates[done:end])
            kept, done, latest = (
                rows[:, first:],
                end - first,
                np.nan_to_num(rates[first:end][:1]).sum(),
            )
        if kept is not None and done < kept.shape[1]:
            known = np.flatnonzero(np.isfinite(kept[[-3, -1]]).all(axis=0))
            yield _with(kept[:, done:], self._rates(kept, known, step, latest)[done:])

    def _rates(self, rows: Array, known: np.ndarray, step: float, latest: float) -> Array:
        rates, (t, runs, values) = np.full(rows.shape[1], np.nan), rows[-3:, known]
        if len(known):
            steps = np.diff(t)
            joined = (steps >= 0) & (steps <= GAP * (step or np.inf)) & (np.diff(runs) == 0)
            if self.time_constant is None:
                rates[known] = _central(np.diff(values), steps, joined & (steps > 0))
            else:
                rates[known] = _causal(np.diff(values), steps, joined, self.time_constant, latest)
        return rates


def _with(rows: Array, rates: Array) -> Rows:
    return np.insert(rows[:-2], -1, rates, axis=0), rows[-2]


def _central(changes: Array, steps: Array, joined: Flags) -> Array:
    """The slope of the parabola through each row and its neighbours, or the two next to an end."""
    slopes = np.pad(np.where(joined, changes / nonzero(steps), np.nan), 2, constant_values=np.nan)
    steps = np.pad(steps, 2, constant_values=1)
    bends = np.diff(slopes) / nonzero(steps[1:] + steps[:-1])
    before, after, bend = slopes[1:-2], slopes[2:-1], bends[1:-1]
    from_before = before + steps[1:-2] * np.nan_to_num(np.where(np.isnan(bend), bends[:-2], bend))
    return np.where(np.isnan(before), after - steps[2:-1] * np.nan_to_num(bends[2:]), from_before)


def _causal(
    changes: Array, steps: Array, joined: Flags, time_constant: float, first: float
) -> Array:
    """d = (T d + change) / (T + step), from 0 at the start of a run."""
    spans = nonzero(time_constant + steps)
    rates, kept = (
        np.append(first, joined * changes / spans),
        np.append(0, joined * time_constant / spans),
    )
    reach = 1
    while reach < len(rates) and kept.any():  # the recursion, in doubling strides
        rates[reach:] = rates[reach:] + kept[reach:] * rates[:-reach]
        kept[reach:], reach = kept[reach:] * kept[:-reach], 2 * reach
    return rates
