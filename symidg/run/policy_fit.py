"""The fitted policy, with the evidence on how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidg.arrays import Array
from symidg.run import lack_of_fit, noise
from symidg.run.data import Piece
from symidg.run.probes import Probes
from symidg.run.regression import Regression
from symidg.run.stability import stabilises
from symidg.run.survey import Factors
from symidg.run.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class PolicyFit:
    """The fitted policy of all players. Its lists have an entry for each control."""

    probes: Probes
    regressions: Sequence[Regression]
    weights: Array
    samples: int
    #: Some of the demonstrated states.
    visited: Array
    #: Directions of the policy weights (terms, ...) that the data do not determine.
    unseen: Sequence[Array]
    #: The RMS of the part of the residual that is no noise.
    systematic: Array
    #: The RMS of the part that is correlated in time, where that is most of the residual.
    correlated: Array
    #: These two are None if the fit is exact.
    uncertainty: Uncertainty | None = None
    state_noise: noise.StateNoise | None = None
    #: The samples between the knots of the splines that smoothed the states; 0 if none did.
    spacing: int = 0

    @cached_property
    def may_stabilise(self) -> bool:
        """Whether the policy, or one within its noise, stabilises the system."""
        errors = [] if self.uncertainty is None else list(self.uncertainty.typical_errors(8))
        nearby = [self.weights + factor * error for error in errors for factor in (-3, 3)]
        return any(stabilises(self.probes, weights) for weights in (self.weights, *nearby))

    @property
    def left_over(self) -> Array:
        """The RMS of each control's residual."""
        return np.array([each.residual for each in self.regressions])

    def residuals(self, pieces: Sequence[Piece]) -> list[Array]:
        """What the policy leaves of the controls in each piece."""
        system = self.probes.system
        return [
            np.nan_to_num(lack_of_fit.residuals(system, self.weights, p.x, p.u)) for p in pieces
        ]


def plain_fit(probes: Probes, factors: Factors, samples: int, visited: list[Array]) -> PolicyFit:
    """Least squares, with no allowance for noise."""
    fits = factors.regressions(probes.whiteners)
    weights = np.concatenate([fit.weights for fit in fits])
    unseen = [fit.unseen for fit in fits]
    none = np.zeros(len(fits))
    return PolicyFit(probes, fits, weights, samples, np.vstack(visited), unseen, none, none)
