"""Solve an affine least-squares problem for its whole solution set, with rank judged by noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array
from symidg.run.linear import NEGLIGIBLE, thin_svd
from symidg.run.uncertainty import Uncertainty

#: How matrix @ vectors changes, given an error of the policy weights and the vectors.
Change = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class AffineSet:
    """The weights that minimise ‖matrix @ weights‖, given the fixed ones."""

    point: Array
    #: The directions that do not matter, and those that do: rows, orthonormal when scaled.
    free: Array
    firm: Array
    #: ``matrix @ firm.T`` is ``left * values``.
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
) -> AffineSet:
    """Columns are divided by ``sizes``. A residual up to ``tolerance`` may be mere rounding.

    Noise makes no more than ``most_free`` directions free.
    """
    unknown = [index for index in range(len(sizes)) if index not in fixed]
    point = np.zeros(len(sizes))
    point[list(fixed)] = list(fixed.values())
    target = -matrix @ point
    scaled = matrix[:, unknown] / sizes[unknown]
    lacking = len(unknown) - len(scaled)
    left, values, right = np.linalg.svd(scaled) if lacking > 0 else thin_svd(scaled)
    if lacking > 0:
        left, values = np.pad(left, ((0, 0), (0, lacking))), np.pad(values, (0, lacking))
    vectors = np.zeros((len(unknown), len(sizes)))
    vectors[:, unknown] = right / sizes[unknown]

    # A direction is also free if the residual that is there anyway hides a long step along it.
    firm = values > NEGLIGIBLE
    along = left.T @ target
    size = np.linalg.norm(target) or 1
    residual = np.linalg.norm(target - left[:, firm] @ along[firm]) / size
    if residual < tolerance:
        firm &= values > 10 * residual
    rank = np.count_nonzero(firm)
    if uncertainty is not None:
        uncertainty = uncertainty.sketch()
        changes = np.array([change(error, vectors.T) for error in uncertainty.errors])
        clear = _clear_of_noise(left * firm, values, changes, uncertainty)
        firm &= clear if most_free is None else np.arange(len(firm)) < len(firm) - most_free
    for _ in range(2):  # the second round takes out the rounding error of the first
        point -= (matrix @ point @ left[:, firm] / values[firm]) @ vectors[firm]

    wobble = np.full(len(sizes), 100 * NEGLIGIBLE)
    if uncertainty is not None and not firm.all():
        moves = (changes[..., ~firm].swapaxes(1, 2) @ left[:, firm] / values[firm]) @ vectors[firm]
        wobble += uncertainty.critical_norms(moves * sizes)
    pinned = np.linalg.norm(vectors[~firm] * sizes, axis=0) <= np.minimum(wobble, 0.05)
    hidden = int(rank - np.count_nonzero(firm))
    return AffineSet(
        point, vectors[~firm], vectors[firm], values[firm], left[:, firm], pinned, hidden
    )


def _clear_of_noise(
    left: Array, values: Array, changes: Array, uncertainty: Uncertainty
) -> NDArray[np.bool_]:
    """Whether each singular value is significant.

    Noise lifts a zero one only by what the stronger directions cannot absorb.
    """
    lifts = changes - left @ np.triu(left.T @ changes, 1)
    return np.asarray(values > uncertainty.critical_norms(lifts))
