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
    for period in range(2, longest + 1):
        # A longer hold shows first as one of its divisors.
        if period > _LONGEST and (not best or period % best):
            continue
        leaves, errors = _left_by_phase(channels, u, period)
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
    phases = _left_by_phase(channels, u, period)[0].argmin(axis=1)[np.cumsum(channels.cuts) - 1]
    return np.asarray((channels.rows - channels.first - phases) % period == 0)


def held_means(channels: Channels, u: Array, updated: Flags) -> Array:
    """The mean of each row's hold, in which the sensor's noise has averaged out."""
    holds = np.cumsum(updated | channels.cuts) - 1
    return np.asarray((np.bincount(holds, u) / np.bincount(holds))[holds])


def _left_by_phase(channels: Channels, u: Array, period: int) -> tuple[Array, Array]:
    """The sum of squares (stretches, phases) that a staircase leaves, and its standard error."""
    rows, first, count = channels.rows, channels.first, np.count_nonzero(channels.cuts)
    centred = u - u[first]
    sums, squares = (np.append(0, np.cumsum(each)) for each in (centred, centred**2))

    def left(low: Indices, high: Indices) -> Array:
        mean_part = (sums[high] - sums[low]) ** 2 / np.maximum(high - low, 1)
        return np.maximum(squares[high] - squares[low] - mean_part, 0)

    # Each row begins a stair of some phase, and the first few also end one that began earlier.
    leaves = left(rows, np.minimum(rows + period, channels.last + 1))
    early = rows - first < period
    leaves[early] += left(first[early], rows[early])
    places = (np.cumsum(channels.cuts) - 1) * period + (rows - first) % period
    totals, fourths, stairs = (
        np.bincount(places, each, count * period).reshape(count, period)
        for each in (leaves, leaves**2, None)
    )
    return np.where(stairs > 0, totals, totals.max(axis=1, keepdims=True)), np.sqrt(fourths)
