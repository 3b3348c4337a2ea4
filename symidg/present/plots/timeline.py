"""Lay stretches end to end, and thin them to what a figure can show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from symidg.arrays import Array, Indices
from symidg.run.data.recording import Piece

_BUCKETS = 600
_MOST_DOTS = 2000


@dataclass(frozen=True, eq=False)
class Timeline:
    #: Each sample's place on the horizontal axis, and the number of its stretch.
    at: Array
    stretch: Indices
    title: str

    @classmethod
    def of(cls, stretches: Sequence[Piece]) -> "Timeline":
        number = np.repeat(np.arange(len(stretches)), [len(each.x) for each in stretches])
        times = [each.t for each in stretches if each.t is not None]
        if len(times) < len(stretches):
            return cls(np.arange(len(number), dtype=float), number, "sample")
        steps = np.diff(np.concatenate(times))
        joins = np.diff(number) > 0
        steps[joins] = 1.0 if joins.all() else np.median(steps[~joins])
        title = "time (s), stretches end to end" if joins.any() else "time (s)"
        return cls(np.append(0, np.cumsum(steps)), number, title)

    def line(self, axes: Axes, values: Array, **style: Any) -> None:
        """A line that breaks between stretches, and keeps every peak however much it is thinned."""
        firsts = np.flatnonzero(np.diff(self.stretch, prepend=-1))
        lasts = np.append(firsts[1:], len(values)) - 1
        kept = np.unique(np.concatenate([firsts, lasts, _extremes(values)]))
        breaks = np.flatnonzero(np.diff(self.stretch[kept])) + 1
        axes.plot(*(np.insert(each[kept], breaks, np.nan) for each in (self.at, values)), **style)
        if len(alone := firsts[firsts == lasts]):
            size = style["linewidth"] + 1
            axes.plot(self.at[alone], values[alone], "o", color=style["color"], ms=size, mew=0)


def dots(axes: Axes, at: Array, values: Array, **style: Any) -> None:
    """An even share of the samples, and the furthest ones on either side."""
    order = np.argsort(values, kind="stable")
    even = np.arange(0, len(values), -(-len(values) // _MOST_DOTS))
    kept = np.unique(np.concatenate([even, order[:10], order[-10:]]))
    axes.plot(at[kept], values[kept], "o", mew=0, rasterized=True, **style)


def _extremes(values: Array) -> Indices:
    """The least and the greatest sample of each bucket."""
    size = -(-len(values) // _BUCKETS)
    buckets = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    within = np.array([buckets.argmin(axis=1), buckets.argmax(axis=1)])
    return (within + size * np.arange(len(buckets))).ravel()
