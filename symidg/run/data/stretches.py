"""Cut samples into stretches along which the state moves continuously."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array
from symidg.run.data.recording import Piece

#: A time step this many times the usual one is a gap.
_GAP = 10


def stretches(piece: Piece) -> Iterator[Piece]:
    """The piece, cut where time steps back or skips, rows were left out, or the state is reset."""
    cuts = np.zeros(max(len(piece.x) - 1, 0), bool)
    cuts[piece.gaps[piece.gaps > 0] - 1] = True
    durations = np.ones(len(cuts))
    if piece.t is not None and len(cuts):
        steps = np.diff(piece.t)
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
        cuts |= (steps < 0) | (steps > _GAP * usual)
        durations = np.maximum(steps / usual, 1)
    if len(cuts) > 2:
        cuts |= _resets(piece.x, durations)
    for first, last in pairwise([0, *(np.flatnonzero(cuts) + 1).tolist(), len(piece.x)]):
        if last > first:
            t = None if piece.t is None else piece.t[first:last]
            yield Piece(piece.x[first:last], piece.u[first:last], t, piece.start + first)


def _resets(x: Array, durations: Array) -> NDArray[np.bool_]:
    """Steps far larger than both of their neighbours, and than noise or quantisation makes."""
    states = np.ascontiguousarray(x.T)
    steps = np.diff(states)
    # For white noise this median is about 1.65 σ, and a step's deviation is 1.41 σ.
    jitter = np.median(abs(np.diff(steps)[:, :: 1 + len(x) // 4096]), axis=1, keepdims=True)
    least = np.maximum(6 * jitter, 0.02 * np.ptp(states, axis=1, keepdims=True))
    speeds = np.pad(abs(steps) / durations, ((0, 0), (1, 1)), mode="reflect")
    lonely = speeds[:, 1:-1] > 3 * np.maximum(speeds[:, :-2], speeds[:, 2:])
    return np.asarray((lonely & (abs(steps) > least)).any(axis=0))


def clock(stretch: Piece) -> Array:
    """Strictly increasing times: the recorded ones if they are, and else the samples' numbers."""
    if stretch.t is not None and (np.diff(stretch.t) > 0).all():
        return stretch.t - stretch.t[0]
    return np.arange(len(stretch.x), dtype=float)
