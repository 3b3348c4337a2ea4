"""Samples in memory, cut into stretches along which the state moves continuously."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array, Flags, Indices, below, beside, median, rows_at
from symidg.run.data.recording import Piece

#: A time step this many times the usual one is a gap.
GAP = 10
#: A smooth signal that was rounded does not jump by this many quanta.
ROUNDING = 2.5
#: Steps of an even clock are whole numbers of the usual one, to within this share of it.
_JITTER = 0.3


@dataclass(frozen=True, eq=False)
class Channels:
    """Every array has an entry for each row. No filter reaches beyond a row's stretch."""

    #: The states, and then the signals.
    x: Array
    u: Array
    t: Array | None
    #: Whether a stretch begins here, and whether a run does.
    cuts: Flags
    new_run: Flags
    #: For each control, whether the row shows the policy.
    usable: Flags
    signal_count: int
    #: The feedforward terms of all players, once they are known.
    feedforward: Array
    #: What is costly to derive from ``x``, beside the ``x`` that it was derived from. Copies share
    #: it.
    derived: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, pieces: Sequence[Piece], signal_count: int = 0) -> "Channels":
        """Cut between the pieces, where time steps back or skips, and where rows were left out.

        One row that was left out does not cut, if the times show its place.
        """
        x, u = below(*(each.x for each in pieces)), below(*(each.u for each in pieces))
        cuts, new_run, gaps = np.zeros((3, len(x)), bool)
        first, times = 0, [each.t for each in pieces if each.t is not None]
        for piece in (each for each in pieces if len(each.x)):
            cuts[first], new_run[first] = True, not piece.start
            if len(piece.gaps):
                gaps[first + piece.gaps[piece.gaps < len(piece.x)]] = True
            first += len(piece.x)
        t = np.concatenate(times) if len(times) == len(pieces) else None
        if t is not None and len(t) > 1:
            steps = np.diff(t)
            usual = _usual(steps)
            new_run[1:] |= steps < 0
            cuts[1:] |= (steps < 0) | (steps > GAP * usual)
            if gaps.any():
                gaps[1:] &= abs(steps / usual - 2) > _JITTER
        return cls(x, u, t, cuts | gaps, new_run, np.ones_like(u, bool), signal_count, x[:, :0])

    def cut_at_resets(self) -> "Channels":
        """A step far larger than its neighbours, and than noise or rounding makes, starts a run."""
        if len(self.x) < 4:
            return self
        steps = abs(np.diff(self.states.T))
        state, at = np.nonzero(steps > self.least_reset[:, None])
        # Neighbours are mirrored at the ends.
        last = steps.shape[1] - 1
        around = last - abs(last - abs(at + np.arange(-1, 2)[:, None]))
        speeds = steps[state, around]
        if self.t is not None:
            speeds /= np.maximum((self.t[around + 1] - self.t[around]) / self.step, 1)
        resets = np.zeros(len(self.x), bool)
        resets[1 + at[speeds[1] > 3 * np.maximum(speeds[0], speeds[2])]] = True
        # Such a step just after a start is the quick motion of that run.
        resets &= (self.ages > 2) | self.cuts
        if not (resets > self.new_run).any():
            return self
        return replace(self, cuts=self.cuts | resets, new_run=self.new_run | resets, derived={})

    def filled(self) -> "Channels":
        """With an unusable, interpolated row for each that an even clock shows to be missing.

        Holds and lags are counted in rows.
        """
        if self.t is None:
            return self
        steps = np.where(self.cuts, 1, np.diff(self.t, prepend=0) / self.step)
        ticks = np.maximum(steps.round(), 1).astype(np.intp)
        if (ticks == 1).all() or np.quantile(abs(steps - ticks), 0.99) > _JITTER:
            return self
        places = np.cumsum(ticks) - 1
        rows = np.arange(places[-1] + 1)

        def spread(flags: Flags) -> Flags:
            wider = np.zeros((len(rows), *flags.shape[1:]), bool)
            wider[places] = flags
            return wider

        t, *columns = (np.interp(rows, places, each) for each in (self.t, *self.values.T))
        x, u = np.split(beside(*columns), [self.x.shape[1]], axis=1)
        cuts, new_run, usable = map(spread, (self.cuts, self.new_run, self.usable))
        return Channels(x, u, t, cuts, new_run, usable, self.signal_count, x[:, :0])

    @cached_property
    def least_reset(self) -> Array:
        """For each state, a step that is larger than noise or rounding makes."""
        states = np.ascontiguousarray(self.states.T)
        if len(self.x) < 4:
            return np.full(len(states), np.inf)
        steps, some = np.diff(states[:, : 2**14]), slice(None, None, 1 + 6 * (len(self.x) > 2**13))
        # For white noise this median is about 1.65 σ, and a step's deviation is 1.41 σ.
        least = np.maximum(6 * median(abs(np.diff(steps)[:, some])), 0.02 * np.ptp(states, axis=1))
        return np.maximum(least, ROUNDING * resolution(steps.T[some]))

    @cached_property
    def step(self) -> float:
        """The usual seconds from row to row; 1 without times."""
        return 1.0 if self.t is None else _usual(np.diff(self.t))

    @cached_property
    def rows(self) -> Indices:
        return np.arange(len(self.x))

    @cached_property
    def first(self) -> Indices:
        """The first row of each row's stretch."""
        return np.maximum.accumulate(self.rows * self.cuts)

    @cached_property
    def ages(self) -> Indices:
        """The rows since then."""
        return self.rows - self.first

    @cached_property
    def last(self) -> Indices:
        starts = np.append(np.flatnonzero(self.cuts), len(self.x))
        return np.repeat(starts[1:] - 1, np.diff(starts))

    @property
    def states(self) -> Array:
        return self.x[:, : self.x.shape[1] - self.signal_count]

    @property
    def signals(self) -> Array:
        return self.x[:, self.x.shape[1] - self.signal_count :]

    @property
    def values(self) -> Array:
        """The states, the signals and the controls, side by side."""
        return beside(self.x, self.u)

    def with_values(self, values: Array, usable: Flags) -> "Channels":
        """With other ``values``, and with only those rows ``usable`` that are so here too."""
        x, u = np.split(values, [self.x.shape[1]], axis=1)
        return replace(self, x=x, u=u, usable=self.usable & usable)

    def later(self, values: NDArray[Any], rows: float) -> NDArray[Any]:
        """The values so many rows ahead, interpolated, and held beyond the stretch's ends."""
        whole, part = divmod(rows, 1)
        if whole > 0:
            near = rows_at(values, np.minimum(self.rows + int(whole), self.last))
        else:
            near = (
                rows_at(values, np.maximum(self.rows + int(whole), self.first)) if whole else values
            )
        return near + part * (self.later(values, whole + 1) - near) if part else near

    def place_after(self, seconds: Array | float) -> tuple[Array, Flags]:
        """The fractional row so many seconds later, and whether the stretch has it."""
        wanted, rounding = self._clock + seconds, 1e-4 * self.step
        ends = self._clock[self.first], self._clock[self.last]
        place = np.interp(np.clip(wanted, *ends), self._clock, self.rows)
        return place, (ends[0] - rounding <= wanted) & (wanted <= ends[1] + rounding)

    def at(self, values: Array, place: Array) -> Array:
        """Between rows, by the cubic through the four nearest; at a stretch's end, by a line."""
        low = np.minimum(place.astype(np.intp), self.last)
        high, part = np.minimum(low + 1, self.last), (place - low)[:, None]
        outer = np.maximum(low - 1, self.first), np.minimum(high + 1, self.last)
        t0, t1, t2, t3 = (self._clock[at][:, None] for at in (outer[0], low, high, outer[1]))
        even = np.minimum(np.minimum(t1 - t0, t2 - t1), t3 - t2) > self.step / 4
        t0, t2, t3 = (np.where(even, t - t1, n) for t, n in ((t0, -1), (t2, 1), (t3, 2)))
        t, rise = part * t2, values[high] - values[low]
        before = ((values[outer[0]] - values[low]) / t0 - rise / t2) / (t0 - t2)
        after = ((values[outer[1]] - values[low]) / t3 - rise / t2) / (t3 - t2)
        bend = before + (after - before) * (t - t0) / (t3 - t0)
        return np.asarray(values[low] + part * rise + even * t * (t - t2) * bend)

    @cached_property
    def _clock(self) -> Array:
        """Seconds that go on from one stretch to the next."""
        assert self.t is not None
        return np.cumsum(np.where(self.cuts, self.step, np.diff(self.t, prepend=0)))

    def past_mean(self, values: Array, count: int) -> Array:
        """Of up to ``count`` earlier rows, a power of 2. A stretch's first row gets the second."""
        means, sums, width = np.empty(values.shape, order="F"), values[:-1], 1
        while width < count:
            sums, width = sums[width:] + sums[:-width], 2 * width
        np.multiply(sums, 1 / count, out=means[count:])
        starts = np.flatnonzero(self.cuts)
        early = np.minimum(starts + np.arange(count)[:, None], self.last[starts])
        firsts = np.cumsum(values[early[:-1]], axis=0) / np.arange(1, count)[:, None, None]
        within = early[1:] > early[:-1]
        means[early[1:][within]], means[starts] = firsts[within], values[early[1]]
        return means

    def differences(self, values: Array, order: int) -> Array:
        """Those that lie within a stretch, scaled so that white noise keeps its level."""
        within = np.flatnonzero(self.ages[order:] >= order)
        return rows_at(np.diff(values, order, axis=0), within) / math.comb(2 * order, order) ** 0.5

    def stretches(self) -> Iterator[Piece]:
        for first, end in pairwise([*np.flatnonzero(self.cuts).tolist(), len(self.x)]):
            t = None if self.t is None else self.t[first:end]
            yield Piece(self.x[first:end], self.u[first:end], t, first)


def resolution(steps: Array, share: float = 0.1) -> Array:
    """A step of each channel with that share below it: its quantum, if its values are rounded."""
    moves = [each[each > 1e-9 * each.max(initial=0)] for each in abs(steps).T]
    ranks = [int(share * len(each)) for each in moves]
    pairs = zip(moves, ranks, strict=True)
    return np.array([np.partition(each, at)[at] if len(each) else 0 for each, at in pairs])


def _usual(steps: Array) -> float:
    forward = steps[steps > 0]
    return float(median(forward)) if len(forward) else 1.0
