"""The HJB equation at the collocation points, reduced once to as many rows as it has weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidg.arrays import Array, rms
from symidg.run.linear import column_sizes, thin_qr, thin_svd

#: The part of the residual that value weights can remove counts this many times. So θ is the value
#: of the observed policy, and the stationarity residual is the step to the best response.
_EVALUATION = 100.0


@dataclass(frozen=True, eq=False)
class Hjb:
    """Rows that are linear in the joined weights. Players with the same bases share them."""

    #: The states at which the equation is imposed.
    x: Array
    #: The rows there, and on the whole domain.
    rows: Array
    on_domain: Array
    #: The columns of the value weights.
    values: slice

    @cached_property
    def term_sizes(self) -> Array:
        return rms(self.on_domain, axis=0)

    def stressed(self, rows: Array) -> Array:
        """Any rows at ``x``, weighted so that the norm of a residual is its stressed RMS."""
        return self._stressed(self._evaluation, rows)

    @cached_property
    def reduced(self) -> Array:
        """``stressed(rows)`` is ``basis @ reduced``."""
        return self._stressed(self._reduced_evaluation, self._factors[1])

    @property
    def basis(self) -> Array:
        """Orthonormal columns."""
        return self._factors[0]

    def _stressed(self, evaluation: Array, rows: Array) -> Array:
        stressed = evaluation @ ((_EVALUATION - 1) * (evaluation.T @ rows))
        stressed += rows
        stressed /= max(len(self.x), 1) ** 0.5
        return stressed

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return thin_qr(self.rows)

    @cached_property
    def _evaluation(self) -> Array:
        """An orthonormal basis of what value weights can add to the residual."""
        return self.basis @ self._reduced_evaluation

    @cached_property
    def _reduced_evaluation(self) -> Array:
        rates = self._factors[1][:, self.values]
        # A rate that is only rounding error on these states must not be scaled up to a direction.
        sizes, usual = (
            column_sizes(rates),
            self.term_sizes[self.values] * len(self.on_domain) ** 0.5,
        )
        left, values, _ = thin_svd(rates / np.where(sizes > 1e-12 * usual, sizes, np.inf))
        return left[:, values > 1e-8]
