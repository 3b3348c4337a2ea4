"""The fitted policy, and how far to trust it. The cost stage knows nothing else of the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, Flags, below
from symidg.run.collocation import Collocation
from symidg.run.data.channels import Channels
from symidg.run.data.reaction import asked_by
from symidg.run.policy.regression import Regression
from symidg.run.uncertainty import Uncertainty


class Feedforward(NamedTuple):
    """Weights (feedforward terms of all players, controls)."""

    weights: Array
    #: The components of their error, and which of them the data do not determine.
    errors: Array
    open: Flags


def some_states(blocks: Sequence[Array], points: Collocation) -> Array:
    """For ``PolicyFit.visited``: spread evenly over the rows of some arrays."""
    stride = 1 + sum(map(len, blocks)) // max(len(points.x), 2000)
    firsts = accumulate(map(len, blocks), initial=0)
    return below(*(x[-first % stride :: stride] for x, first in zip(blocks, firsts, strict=False)))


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
    #: Combinations of the terms, orthonormal on the data, whose instruments are strong, each times
    #: its correlation with them. None if the terms are their own instruments.
    strong: Sequence[Array] | None = None
    feedforward: Feedforward | None = None

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self.regressions)

    @property
    def left_over(self) -> Array:
        """The RMS of each control's residual."""
        pairs = zip(self.regressions, self.points.system.program.controls, strict=True)
        return np.array([each.leaves(self.weights[control.policy]) for each, control in pairs])

    @property
    def asked(self) -> Callable[[Channels], Array]:
        """Gives the controls of the policy and the feedforward, before any limits."""
        fed = None if self.feedforward is None else self.feedforward.weights
        return partial(asked_by, self.points.system, self.weights, fed)

    def on_strong_instruments(self, otherwise: Array) -> "PolicyFit":
        """Each direction counts as far as its instrument shows it, as in two-stage least squares.

        Nothing is then unseen: the rest of the policy is taken from ``otherwise``.
        """
        weights, regressions = otherwise.copy(), []
        strong = self.strong or [each.whitener for each in self.regressions]
        controls = self.points.system.program.controls
        for control, each, shown in zip(controls, self.regressions, strong, strict=True):
            correlations = np.linalg.norm(each.on_data @ shown, axis=0)
            seen = shown / correlations
            rows = (each.on_data @ seen).T @ each.on_data
            weights[control.policy] += seen @ rows @ (self.weights - otherwise)[control.policy]
            left = each.leaves(weights[control.policy])
            on_data, none = correlations[:, None] * rows, seen[:, :0]
            regressions.append(
                Regression(
                    weights[control.policy],
                    on_data,
                    seen,
                    1 + 0 * correlations,
                    none,
                    each.size,
                    left,
                    each.count,
                )
            )
        return replace(
            self,
            regressions=regressions,
            weights=weights,
            unseen=[each.unseen for each in regressions],
        )
