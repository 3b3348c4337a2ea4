"""Solve an affine least-squares problem for its whole solution set, with rank judged by noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from symidg.arrays import Array, norm
from symidg.run.linear import NEGLIGIBLE, thin_svd
from symidg.run.uncertainty import Uncertainty

#: How the residuals of some vectors change, given an error of the policy weights and the vectors.
Change = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class AffineSet:
    """The weights that minimise ‖matrix @ weights‖, given the fixed ones."""

    point: Array
    #: The directions that do not matter, and those that do: rows, orthonormal when scaled.
    free: Array
    firm: Array
    #: The residuals of ``firm.T`` are ``left * values``.
    values: Array
    left: Array
    #: For each weight, whether no free direction changes it by more than noise can.
    pinned: NDArray[np.bool_]
    #: How many directions are free only because noise hides their effect.
    hidden: int

    def shift(self, residuals: Array) -> Array:
        """How the solution moves (..., weights) to make up for added residuals (..., rows)."""
        return -(residuals @ self.left / self.values) @ self.firm


def solve_affine(
    matrix: Array,
    sizes: Array,
    fixed: dict[int, float],
    tolerance: float,
    change: Change,
    uncertainty: Uncertainty | None,
    most_free: int | None = None,
    lift: Callable[[Array], Array] = np.asarray,
) -> AffineSet:
    """Columns are divided by ``sizes``. A residual up to ``tolerance`` may be mere rounding.

    Noise makes no more than ``most_free`` directions free. ``lift`` takes the columns of a reduced
    ``matrix`` to the residuals that ``change`` is of.
    """
    point, unknown = _given(fixed, len(sizes))
    scaled = (matrix / sizes)[:, unknown]
    lacking = scaled.shape[1] - len(scaled)
    left, values, right = np.linalg.svd(scaled) if lacking > 0 else thin_svd(scaled)
    if lacking > 0:
        left, values = np.pad(left, ((0, 0), (0, lacking))), np.pad(values, (0, lacking))
    vectors = np.zeros((len(values), len(sizes)), order="F")
    vectors[:, unknown] = right / sizes[unknown]

    # A direction is also free if the residual that is there anyway hides a long step along it.
    firm, target = values > NEGLIGIBLE, matrix @ point
    residual = norm(target - left @ (target @ left * firm)) / (norm(target) or 1)
    if residual < tolerance:
        firm &= values > 10 * residual
    rank = np.count_nonzero(firm)
    if uncertainty is not None:
        uncertainty = uncertainty.sketch()
        changes = np.array([change(error, vectors.T) for error in uncertainty.errors])
        clear = _clear_of_noise(lift(left * firm), values, changes, uncertainty)
        firm &= clear if most_free is None else np.arange(len(firm)) < len(firm) - most_free
    free, pinned = vectors[:0], np.ones(len(sizes), bool)
    if not firm.all():
        free, vectors, values, left = vectors[~firm], vectors[firm], values[firm], left[:, firm]
        wobble = np.full(len(sizes), 100 * NEGLIGIBLE)
        if uncertainty is not None:
            moves = (changes[..., ~firm].swapaxes(1, 2) @ lift(left) / values) @ vectors
            wobble += uncertainty.critical_norms(moves * sizes)
        pinned = np.linalg.norm(free * sizes, axis=0) <= np.minimum(wobble, 0.05)
    for _ in range(2):  # the second round takes out the rounding error of the first
        point -= (matrix @ point @ left / values) @ vectors
    return AffineSet(point, free, vectors, values, lift(left), pinned, int(rank) - len(values))


def rough_point(matrix: Array, sizes: Array, fixed: dict[int, float]) -> Array:
    """A least-squares solution, for a fraction of the work of finding them all."""
    point, unknown = _given(fixed, len(sizes))
    scaled, target = (matrix / sizes)[:, unknown], -matrix @ point
    count, width = scaled.shape
    if count >= width > 0:
        pivots, room = np.zeros(width, np.int32), 40 * (width + 1)
        found = lapack.dgelsy(scaled, target, pivots, NEGLIGIBLE, room)[1]
        point[unknown] = found[:width] / sizes[unknown]
    return point


def _given(fixed: dict[int, float], size: int) -> tuple[Array, NDArray[np.bool_]]:
    """The fixed weights among zeros, and the places of the others."""
    point, unknown = np.zeros(size), np.ones(size, bool)
    for index, value in fixed.items():
        point[index], unknown[index] = value, False
    return point, unknown


def _clear_of_noise(
    left: Array, values: Array, changes: Array, uncertainty: Uncertainty
) -> NDArray[np.bool_]:
    """Whether each singular value is significant.

    Noise lifts a zero one only by what the stronger directions cannot absorb.
    """
    lifts = changes - left @ np.triu(left.T @ changes, 1)
    return np.asarray(values > uncertainty.critical_norms(lifts))
