"""Policy evaluation in a large basis: the value weights that best meet the HJB equation."""

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from symidg.arrays import Array, nonzero, rms
from symidg.run.linear import column_sizes

#: A basis of more terms than this is too large for an SVD.
WIDE = 150
#: Combinations of the basis whose rates are smaller than this are rounding error, and are damped.
_RIDGE = 1e-10
#: The HJB equation's error counts relative to the running cost, down to this share of its RMS.
_FLOOR = 0.1


class PolicyEvaluation:
    """A QR factorisation makes the basis orthonormal on the collocation points."""

    def __init__(self, rates: Array, running_cost: Array) -> None:
        """``rates`` (points, basis) are those of the basis under the policy."""
        self._weights = 1 / nonzero(abs(running_cost) + _FLOOR * rms(running_cost))[:, None]
        rows = rates * self._weights
        self._sizes = column_sizes(rows)[:, None]
        stacked = np.vstack([rows / self._sizes.T, _RIDGE * np.eye(rates.shape[1])])
        self._reflections, self._factor = qr(stacked, mode="raw", check_finite=False)

    def values(self, costs: Array) -> Array:
        """The value weights (basis, costs) of running costs (points, costs)."""
        count = len(self._sizes)
        turned = self._turn("T", np.pad(costs * self._weights, ((0, count), (0, 0))))
        return np.asarray(-solve_triangular(self._factor, turned[:count]) / self._sizes)

    def influence(self, rows: Array) -> Array:
        """The matrix that takes running costs to ``rows @ values``."""
        points, inner = (
            len(self._weights),
            solve_triangular(self._factor, rows.T / self._sizes, "T"),
        )
        return -(self._turn("N", np.pad(inner, ((0, points), (0, 0))))[:points] * self._weights).T

    def _turn(self, how: str, columns: Array) -> Array:
        return np.asarray(
            lapack.dormqr("L", how, *self._reflections, columns, 64 * columns.shape[1] + 4160)[0]
        )
