"""Solve an affine least-squares problem for its whole solution set, with rank judged by noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
    point, unknown = np.zeros(len(sizes)), np.ones(len(sizes), bool)
    for index, value in fixed.items():
        point[index], unknown[index] = value, False
    scaled = (matrix / sizes)[:, unknown]
    lacking = scaled.shape[1] - len(scaled)
    left, values, right = np.linalg.svd(scaled) if lacking > 0 else thin_svd(scaled)
    if lacking > 0:
        left, values = np.pad(left, ((0, 0), (0, lacking))), np.pad(values, (0, lacking))
    units = np.zeros((len(values), len(sizes)))
    units[:, unknown] = right
    vectors, lifted = units / sizes, lift(left)

    # A direction is also free if the residual that is there anyway hides a long step along it.
    firm, target = values > NEGLIGIBLE, matrix @ point
    residual = norm(target - left @ (target @ left * firm)) / (norm(target) or 1)
    if residual < tolerance:
        firm &= values > 10 * residual
    rank = np.count_nonzero(firm)
    if uncertainty is not None:
        uncertainty = uncertainty.sketch()
        changes = np.array([change(error, vectors.T) for error in uncertainty.errors])
        clear = _clear_of_noise(lifted * firm, values, changes, uncertainty)
        firm &= clear if most_free is None else np.arange(len(firm)) < len(firm) - most_free
    free, pinned = vectors[:0], np.ones(len(sizes), bool)
    if not firm.all():
        free, vectors, values = vectors[~firm], vectors[firm], values[firm]
        left, lifted = left[:, firm], lifted[:, firm]
        wobble = np.full(len(sizes), 100 * NEGLIGIBLE)
        if uncertainty is not None:
            moves = (changes[..., ~firm].swapaxes(1, 2) @ lifted / values) @ vectors
            wobble += uncertainty.critical_norms(moves * sizes)
        pinned = np.linalg.norm(units[~firm], axis=0) <= np.minimum(wobble, 0.05)
    for _ in range(2):  # the second round takes out the rounding error of the first
        point -= (matrix @ point @ left / values) @ vectors
    return AffineSet(point, free, vectors, values, lifted, pinned, int(rank) - len(values))


def _clear_of_noise(
    left: Array, values: Array, changes: Array, uncertainty: Uncertainty
) -> NDArray[np.bool_]:
    """Whether each singular value is significant.

    Noise lifts a zero one only by what the stronger directions cannot absorb.
    """
    lifts = changes - left @ np.triu(left.T @ changes, 1)
    return np.asarray(values > uncertainty.critical_norms(lifts))
