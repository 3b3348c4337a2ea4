"""The fitted policy, with the evidence on how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array
from symidg.run.collocation import Collocation
from symidg.run.data.recording import Piece
from symidg.run.policy import lack_of_fit, noise
from symidg.run.policy.regression import Regression
from symidg.run.policy.survey import Factors
from symidg.run.policy.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class PolicyFit:
    """The fitted policy of all players. Its lists have an entry for each control."""

    points: Collocation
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

    @property
    def left_over(self) -> Array:
        """The RMS of each control's residual."""
        return np.array([each.residual for each in self.regressions])

    def residuals(self, pieces: Sequence[Piece]) -> list[Array]:
        """What the policy leaves of the controls in each piece."""
        system = self.points.system
        return [
            np.nan_to_num(lack_of_fit.residuals(system, self.weights, p.x, p.u)) for p in pieces
        ]


def plain_fit(
    points: Collocation, factors: Factors, samples: int, visited: list[Array]
) -> PolicyFit:
    """Least squares, with no allowance for noise."""
    fits = factors.regressions(points.whiteners)
    weights = np.concatenate([fit.weights for fit in fits])
    unseen = [fit.unseen for fit in fits]
    none = np.zeros(len(fits))
    return PolicyFit(points, fits, weights, samples, np.vstack(visited), unseen, none, none)
