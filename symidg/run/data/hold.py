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
    rank = -min(2 * int(channels.cuts.sum()), len(u) // 100 + 1)
    largest = np.partition(abs(steps), rank)[rank]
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
        leaves = stairs.left_by_phase(period)
        in_phase, average = leaves.min(axis=1).sum(), leaves.sum() / period
        roughness = in_phase * period / (period - 1) / len(u) / smooth_leaves
        if roughness > 2 * period:  # and longer holds would leave even more
            break
        if roughness < 1 and in_phase < least * average:
            own = np.arange(len(leaves)), leaves.argmin(axis=1)
            error = np.sqrt(stairs.left_by_phase(period, 2)[own]).sum()
            if in_phase + _IN_PHASE * error < average:
                best, least = period, in_phase / average
    return best


def updates(channels: Channels, control: int, period: int) -> Flags:
    """The rows at which the control was computed. Each stretch has a phase of its own."""
    u = channels.u[:, control]
    if period == IRREGULAR:
        return np.asarray((np.diff(u, prepend=u[:1]) != 0) & ~channels.cuts)
    phases = _Stairs(channels, u).left_by_phase(period).argmin(axis=1)[np.cumsum(channels.cuts) - 1]
    return np.asarray((channels.ages - phases) % period == 0)


def held_means(channels: Channels, control: int, updated: Flags) -> Array:
    """The mean of each row's hold, in which the sensor's noise has averaged out."""
    holds = np.cumsum(updated | channels.cuts) - 1
    weights = channels.usable[:, control] + 1e-30  # a guess counts only where all are guesses
    sums = np.bincount(holds, channels.u[:, control] * weights)
    return np.asarray((sums / np.bincount(holds, weights))[holds])


class _Stairs:
    """Fits staircases of any period to a control."""

    def __init__(self, channels: Channels, u: Array) -> None:
        self._starts = np.flatnonzero(channels.cuts)[:, None]
        self._ends = channels.last[self._starts] + 1
        centred = u - u[channels.first]
        self._sums, self._squares = (
            np.append(0, np.cumsum(each)) for each in (centred, centred**2)
        )

    def left_by_phase(self, period: int, power: int = 1) -> Array:
        """What the stairs leave (stretches, phases): the total of a power of their sums of squares.

        That of the second power is the variance of that of the first.
        """
        sums, squares, starts, ends = self._sums, self._squares, self._starts, self._ends
        phases, count = np.arange(period), max(len(sums) - period, 0)
        # Each row begins a whole stair of some phase, but for the last few of a stretch.
        whole = np.zeros((len(sums) // period + 1) * period)
        stairs = np.subtract(sums[period:], sums[:count], out=whole[:count])
        stairs *= stairs
        stairs *= -1 / period
        stairs += squares[period:] - squares[:count]
        whole[np.maximum(ends - phases[1:], starts)] = 0
        # So the stairs of one stretch share no line of this table with those of the next.
        table = (whole if power == 1 else whole**power).reshape(-1, period)
        inner = np.add.reduceat(table, starts[:, 0] // period)
        first = np.minimum(starts + phases, ends)
        last = ends - (ends - first) % period
        totals = np.take_along_axis(inner, first % period, 1) * (last > first)
        totals += self._between(starts, first) ** power + self._between(last, ends) ** power
        return np.where(first < ends, np.maximum(totals, 0), totals.max(axis=1, keepdims=True))

    def _between(self, low: Indices, high: Indices) -> Array:
        mean_part = (self._sums[high] - self._sums[low]) ** 2 / np.maximum(high - low, 1)
        return np.maximum(self._squares[high] - self._squares[low] - mean_part, 0)
