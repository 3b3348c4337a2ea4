"""The fitted policy, and how far to trust it. The cost stage knows nothing else of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array
from symidg.run.collocation import Collocation
from symidg.run.policy.regression import Regression
from symidg.run.policy.survey import Factors
from symidg.run.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class PolicyFit:
    """The fitted policy of all players. Its lists have an entry for each control."""

    points: Collocation
    #: Plain least squares, which also tells how the data weigh a change of the policy.
    regressions: Sequence[Regression]
    weights: Array
    #: Some of the demonstrated states.
    visited: Array
    #: Directions of the policy weights (terms, ...) that the data do not determine.
    unseen: Sequence[Array]
    #: None if the fit is exact.
    uncertainty: Uncertainty | None = None

    @classmethod
    def least_squares(cls, points: Collocation, factors: Factors, visited: Array) -> "PolicyFit":
        """With no allowance for noise."""
        fits = factors.regressions(points.whiteners)
        weights = np.concatenate([fit.weights for fit in fits])
        return cls(points, fits, weights, visited, [fit.unseen for fit in fits])

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self.regressions)

    @property
    def left_over(self) -> Array:
        """The RMS of each control's residual."""
        pairs = zip(self.regressions, self.points.system.program.controls, strict=True)
        return np.array([each.leaves(self.weights[control.policy]) for each, control in pairs])
