"""Solve one control's policy regression from its triangular factor."""

import math
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array, norm
from symidg.run.linear import NEGLIGIBLE, column_sizes, thin_svd

#: A Gram matrix squares the condition number, so it is used only up to the inverse of this.
_GRAM_LEAST = 1e-3


@dataclass(frozen=True, eq=False)
class Regression:
    """The least-squares policy; of those that the data cannot tell apart, the least on the domain.

    Directions are policy weights (terms, ...) whose policies have a mean square of 1 on the domain.
    """

    weights: Array
    #: Gives the policy's values, up to a rotation, with the norm of their RMS on the data.
    on_data: Array
    #: The directions that the data show, and their RMS on the data, greatest first.
    seen: Array
    strengths: Array
    unseen: Array
    #: The RMS of the recorded control, and of what the policy leaves of it.
    size: float
    residual: float
    count: float

    @classmethod
    def solve(cls, triangle: Array, count: float, whitener: Array) -> "Regression":
        rows = triangle / np.sqrt(count or 1)
        terms, target = rows[:, :-1], rows[:, -1]
        left, strengths, right = thin_svd(terms @ whitener)
        rank = np.count_nonzero(strengths > NEGLIGIBLE * strengths[:1])
        directions = whitener @ right.T
        weights = directions[:, :rank] @ (target @ left[:, :rank] / strengths[:rank])
        return cls(
            weights=weights,
            on_data=terms[:-1],
            seen=directions[:, :rank],
            strengths=strengths[:rank],
            unseen=directions[:, rank:],
            size=norm(target),
            residual=norm(target - terms @ weights),
            count=count,
        )

    def leaves(self, weights: Array) -> float:
        """The RMS of what other weights leave of the control."""
        return math.hypot(self.residual, norm(self.on_data @ (weights - self.weights)))

    @property
    def whitener(self) -> Array:
        """Policy weights that are orthonormal on the data."""
        return self.seen / self.strengths

    @property
    def exact(self) -> bool:
        """Whether the residual is too small to move the policy anywhere on the domain."""
        return bool(self.residual <= self.size * max(1e-12, NEGLIGIBLE / self._spread))

    @property
    def well_conditioned(self) -> bool:
        """Whether these rows' Gram matrix gives the weights and the residual to ten digits."""
        if not (len(self.weights) and self.residual > _GRAM_LEAST * self.size):
            return False
        terms = self.on_data / column_sizes(self.on_data)
        return bool(np.linalg.svd(terms, compute_uv=False)[-1] > _GRAM_LEAST)

    @property
    def noise_share(self) -> float:
        """The most of the weakest direction (RMS) that can be noise on the states."""
        return self.residual * self._spread / (self.size or 1)

    @property
    def _spread(self) -> float:
        return float(self.strengths[0] / self.strengths[-1]) if len(self.strengths) else 1.0
