"""Lookup tables: straight lines between points, and level beyond the first and the last."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symidg.arrays import Array


@dataclass(frozen=True, repr=False, order=True)
class Table:
    """The values ``y`` at the strictly increasing breakpoints ``x``, two or more."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def __repr__(self) -> str:
        return f"Table({self.digest})"

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self._points.astype("<f8").tobytes()).hexdigest()

    @property
    def name(self) -> str:
        """What generated code calls it."""
        return f"table_{self.digest[:12]}"

    @cached_property
    def slopes(self) -> Array:
        """Before each point, and then after the last."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.pad(np.diff(self._points[1]) / np.diff(self._points[0]), 1)

    @cached_property
    def _points(self) -> Array:
        return np.array([self.x, self.y]) + 0.0  # -0.0 becomes 0.0

    def interp(self, at: Any) -> Any:
        return np.interp(at, *self._points)

    def slope(self, at: Any) -> Any:
        """At a breakpoint, this is the mean of the two sides."""
        left = self.slopes[np.searchsorted(self._points[0], at, "left")]
        right = self.slopes[np.searchsorted(self._points[0], at, "right")]
        return np.where(np.isnan(at), np.nan, (left + right) / 2)
