"""Check that dynamics are linear, and costs quadratic in the controls, by finite differences."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from symidg.arrays import Array
from symidg.kernel.evaluate import evaluate
from symidg.kernel.identities import generic_points
from symidg.kernel.lower import lower_kernel


class Probe:
    """Differences of expressions at generic points, along some of their variables."""

    def __init__(
        self,
        ranging: Sequence[sp.Symbol],
        centre: Sequence[float],
        domain: Sequence[tuple[float, float] | None],
        parameters: dict[sp.Symbol, float],
    ) -> None:
        self._symbols = [*ranging, *parameters]
        self._points = generic_points(0, centre, domain, [*parameters.values()], False)

    def beyond(self, expressions: Sequence[sp.Expr], *groups: Sequence[sp.Symbol]) -> int | None:
        """The first expression that is not zero after a difference along each of the ``groups``."""
        kernel, rng = lower_kernel(expressions, self._symbols), np.random.default_rng(0)
        points: Array = self._points[None]
        signs = np.ones(1)
        for group in groups:
            step = (rng.permutation(self._points) - self._points) * [
                s in group for s in self._symbols
            ]
            points, signs = np.concatenate([points, points + step]), np.append(signs, -signs)
        values = evaluate(kernel, points)
        with np.errstate(invalid="ignore", over="ignore"):
            left = abs(np.tensordot(signs, values, 1)) > 1e-9 * abs(values).sum(axis=0)
        return int(np.argmax(left.any(axis=0))) if left.any() else None
