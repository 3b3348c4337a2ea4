"""A control that is computed less often than it is logged, and held in between."""

import numpy as np

from symidg.arrays import Array, Flags, Indices
from symidg.run.data.channels import Channels
from symidg.run.data.outliers import Sensors

#: The period of a hold that shows as exact repeats, at whatever times.
IRREGULAR = -1
_LONGEST = 64
#: In its own phase a staircase leaves this many standard errors less than in the average phase.
_IN_PHASE = 3.0


def find_hold(channels: Channels, sensors: Sensors, control: int) -> int:
    """The rows for which the control is held, or IRREGULAR; 0 if it is not."""
    u = channels.u[:, control]
    steps = np.diff(u, prepend=u[:1]) * ~channels.cuts
    clear = sensors.beyond_rounding(steps, channels.x.shape[1] + control)
    after_repeat = np.append(False, ((steps == 0) & ~channels.cuts)[:-1])
    if np.count_nonzero(clear & after_repeat) > max(np.count_nonzero(steps) / 2, 2):
        return IRREGULAR

    # One jump in each run, as when a player starts to act, is no staircase.
    largest = np.sort(abs(steps))[-min(2 * int(channels.cuts.sum()), len(u) // 100 + 1)]
    u = np.cumsum(np.clip(steps, -largest, largest))
    rough = channels.differences(u, 3)
    if not rough.any():
        return 0
    smooth_leaves, best, least = np.mean(rough**2), 0, 1.0
    longest = int(np.median(channels.last - channels.first + 1)) // 6
    stairs = _Stairs(channels, u)
    for period in range(2, longest + 1):
        # A longer hold shows first as one of its divisors.
        if period > _LONGEST and not best:
            break
        if period > _LONGEST and period % best:
            continue
        leaves, errors = stairs.left_by_phase(period)
        own = np.arange(len(leaves)), leaves.argmin(axis=1)
        in_phase, average = leaves[own].sum(), leaves.mean(axis=1).sum()
        roughness = in_phase * period / (period - 1) / len(u) / smooth_leaves
        if roughness > 2 * period:  # and longer holds would leave even more
            break
        flat = roughness < 1 and in_phase + _IN_PHASE * errors[own].sum() < average
        if flat and in_phase < least * average:
            best, least = period, in_phase / average
    return best


def updates(channels: Channels, control: int, period: int) -> Flags:
    """The rows at which the control was computed. Each stretch has a phase of its own."""
    u = channels.u[:, control]
    if period == IRREGULAR:
        return np.asarray((np.diff(u, prepend=u[:1]) != 0) & ~channels.cuts)
    phases = (
        _Stairs(channels, u).left_by_phase(period)[0].argmin(axis=1)[np.cumsum(channels.cuts) - 1]
    )
    return np.asarray((channels.rows - channels.first - phases) % period == 0)


def held_means(channels: Channels, u: Array, updated: Flags) -> Array:
    """The mean of each row's hold, in which the sensor's noise has averaged out."""
    holds = np.cumsum(updated | channels.cuts) - 1
    return np.asarray((np.bincount(holds, u) / np.bincount(holds))[holds])


class _Stairs:
    """Fits staircases of any period to a control."""

    def __init__(self, channels: Channels, u: Array) -> None:
        self._starts, self._ages = np.flatnonzero(channels.cuts), channels.ages
        self._stretches, self._left = (
            np.cumsum(channels.cuts) - 1,
            channels.last + 1 - channels.rows,
        )
        centred = u - u[channels.first]
        self._sums, self._squares = (
            np.append(0, np.cumsum(each)) for each in (centred, centred**2)
        )

    def left_by_phase(self, period: int) -> tuple[Array, Array]:
        """The sum of squares (stretches, phases) that is left, and its standard error."""
        sums, squares, count = self._sums, self._squares, len(self._starts)
        # Each row begins a stair of some phase, and the first few also end one that began earlier.
        leaves, whole = np.zeros(len(self._ages)), max(len(sums) - period, 0)
        leaves[:whole] = (
            squares[period:] - squares[:whole] - (sums[period:] - sums[:whole]) ** 2 / period
        )
        late, early = np.flatnonzero(self._left < period), np.flatnonzero(self._ages < period)
        leaves[late] = self._between(late, late + self._left[late])
        leaves[early] += self._between(early - self._ages[early], early)
        phases = np.resize(np.arange(period), self._ages.max() + 1)[self._ages]
        places = self._stretches * period + phases
        totals, fourths = (
            np.bincount(places, each, count * period).reshape(count, period)
            for each in (np.maximum(leaves, 0), leaves**2)
        )
        seen = np.arange(period) < self._left[self._starts, None]
        return np.where(seen, totals, totals.max(axis=1, keepdims=True)), np.sqrt(fourths)

    def _between(self, low: Indices, high: Indices) -> Array:
        mean_part = (self._sums[high] - self._sums[low]) ** 2 / np.maximum(high - low, 1)
        return np.maximum(self._squares[high] - self._squares[low] - mean_part, 0)
