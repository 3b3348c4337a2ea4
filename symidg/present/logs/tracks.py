"""One channel on its own clock, sampled at the times of another."""

from enum import Enum

import numpy as np

from symidg.arrays import Array

#: A step of more than so many usual ones is a gap, which is not bridged.
LONGEST_STEP = 5
#: The usual step is the median of the first steps of a run, up to so many.
_JUDGED_STEPS = 256


class Between(Enum):
    """What a channel does between its samples."""

    #: A state moves.
    LINEAR = "linear"
    #: A control stays, for about as long as it usually does.
    HELD = "held"
    #: A flag or a run's name stays until it is set again.
    LATCHED = "latched"


class Track:
    """The recent samples of one channel in one run."""

    def __init__(self, between: Between) -> None:
        self.between = between
        self.t: Array = np.empty(0)
        self.values: Array = np.empty(0)
        self._steps: Array = np.empty(0)
        #: The usual step, or 0 while there is none.
        self.step = 0.0
        self._least, self._most = np.inf, -np.inf

    def extend(self, t: Array, values: Array) -> None:
        known = np.isfinite(values)
        if not known.all():
            t, values = t[known], values[known]
        self._least = values.min(initial=self._least)
        self._most = values.max(initial=self._most)
        if len(self._steps) < _JUDGED_STEPS:
            steps = np.diff(np.r_[self.t[-1:], t[: 4 * _JUDGED_STEPS]])
            self._steps = np.r_[self._steps, steps[steps > 0]]
            # The lower median, so that one gap among two steps is not taken for usual.
            ordered = np.sort(self._steps)
            self.step = float(ordered[(len(ordered) - 1) // 2]) if len(ordered) else 0.0
        self.t, self.values = np.concatenate([self.t, t]), np.concatenate([self.values, values])

    def settled(self, now: float) -> float:
        """Before this time nothing changes any more, once the table has been read up to ``now``."""
        if self.between is Between.LATCHED or not len(self.t):
            return now
        # A step is judged by its neighbours, so the one after it must be known too.
        overdue = self.step and now - self.t[-1] > LONGEST_STEP * self.step
        return now if overdue else float(self.t[max(len(self.t) - 2, 0)])

    def forget(self, before: float) -> None:
        """Drop what no later time needs."""
        first = max(int(np.searchsorted(self.t, before)) - 3, 0)
        self.t, self.values = self.t[first:], self.values[first:]

    def span(self, slack: float) -> tuple[float, float]:
        """The times from and to which it has a value, but for gaps."""
        if not len(self.t):
            return np.inf, -np.inf
        stays = {Between.LINEAR: slack, Between.HELD: max(self.step - slack, slack)}
        return self.t[0] - slack, self.t[-1] + stays.get(self.between, np.inf)

    def at(self, times: Array, slack: float, borders: Array) -> Array:
        """The values at ``times``, or NaN in a gap. Times that differ by ``slack`` are the same.

        Nothing is carried over one of the ``borders``, at which runs begin.
        """
        first, last = np.searchsorted(self.t, [times[0] - slack, times[-1] + slack])
        near = slice(max(first - 2, 0), last + 3)
        t, values = self.t[near], self.values[near]
        if not len(t):
            return np.full(len(times), np.nan)
        if np.array_equal(self.t[first : first + len(times)], times):
            return self.values[first : first + len(times)]
        result: Array
        if self.between is Between.LINEAR:
            result = np.interp(times, t, values)
        else:
            result = values[np.maximum(np.searchsorted(t, times + slack, "right") - 1, 0)]
        if self.between is not Between.LATCHED:
            for start, stop in zip(*self._holes(t, values, times, slack, borders), strict=True):
                result[start:stop] = np.nan
        return result

    def _holes(
        self, t: Array, values: Array, times: Array, slack: float, borders: Array
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ranges of ``times`` that lie in steps which must not be bridged."""
        unbridged = np.diff(t) > LONGEST_STEP * self.step + slack
        crossing = np.searchsorted(t, borders - slack) - 1
        borders, crossing = borders[crossing >= 0], crossing[crossing >= 0]
        ends = np.r_[t[1:], np.inf]
        if self.between is Between.LINEAR:
            steps = np.r_[
                np.flatnonzero(unbridged | _jumps(values, self._most - self._least)), crossing
            ]
            starts, stops = t[steps] + slack, ends[steps]
        else:
            steps = np.flatnonzero(unbridged)
            starts = np.r_[t[steps] + max(self.step - slack, slack), borders - slack]
            stops = ends[np.r_[steps, crossing]]
        return np.searchsorted(times, starts, "right"), np.searchsorted(times, stops - slack)


def _jumps(values: Array, extent: float) -> np.ndarray:
    """The steps in which an angle wraps round or a state is reset. It never lay in between."""
    moves = abs(np.diff(values))
    large = np.flatnonzero(moves > 0.5 * extent)
    beside = np.pad(moves, 1)
    neighbours = np.maximum(beside[large], beside[large + 2])
    jumps = np.zeros(len(moves), bool)
    # An encoder at rest also has lone steps, but nothing moves beside them.
    jumps[large[(moves[large] > 10 * neighbours) & (neighbours > 0)]] = True
    return jumps
