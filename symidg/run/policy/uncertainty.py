"""How far the fitted policy may be from the true one, and what follows for anything built on it.

Each block of time pulls the fit a little. A multiplier bootstrap weighs those scores at random, so
whatever correlation lies within a block is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from symidg.arrays import Array, triangular
from symidg.run.policy.regression import Regression
from symidg.run.policy.survey import Factors

_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The policy weights' error is a random combination of ``components``, plus up to ``bias``."""

    #: (components, policy weights); their outer products sum to the covariance.
    components: Array
    #: (draws, components), with tails that allow for the few blocks behind the covariance.
    multipliers: Array
    bias: Array

    @classmethod
    def of(cls, scores: Array, freedom: float, bias: Array, seed: int) -> "Uncertainty":
        if len(scores) > scores.shape[1]:
            scores = triangular(scores)
        rng = np.random.default_rng(seed)
        tails = np.sqrt(freedom / rng.chisquare(freedom, (_DRAWS, 1)))
        return cls(scores, tails * rng.standard_normal((_DRAWS, len(scores))), bias)

    def half_widths(self, effects: Array) -> Array:
        """The 95% bound of quantities that each component changes by a row of ``effects``."""
        return np.quantile(abs(self.multipliers @ effects), 0.95, axis=0)

    def norm_bound(self, effects: Array) -> float:
        """The 99.5% bound of a vector's norm, likewise."""
        norms = np.linalg.norm(self.multipliers @ triangular(effects.T).T, axis=1)
        return float(np.quantile(norms, 0.995))

    def typical_errors(self, count: int) -> Array:
        """A few errors (count, policy weights) whose second moment is the expected one."""
        if len(self.components) <= count:
            return self.components * np.sqrt(len(self.components)) + self.bias
        return np.sign(self.multipliers[:count]) @ self.components + self.bias


def block_scores(blocks: Sequence[Factors], fits: Sequence[Regression]) -> tuple[Array, float]:
    """Each block's score, in units of the weights, and the degrees of freedom of those scores."""
    scores, freedom = [], float(len(blocks) - 1)
    for index, fit in enumerate(fits):
        rows = np.array([block.triangles[index] for block in blocks]) / np.sqrt(fit.count or 1)
        terms = rows[:, :, :-1] @ fit.whitener
        residuals = rows @ np.append(-fit.weights, 1)
        leverage = terms.swapaxes(1, 2) @ terms
        # The fit bends towards a block that weighs much; Bell and McCaffrey's factor undoes that.
        weight, axes = np.linalg.eigh(leverage)
        turned = (
            axes.swapaxes(1, 2)
            @ terms.swapaxes(1, 2)
            @ residuals[..., None]
            / np.sqrt(1.01 - weight)[..., None]
        )
        scores.append((axes @ turned)[..., 0] @ fit.whitener.T)
        # A direction that few blocks show has few degrees of freedom.
        concentration = np.square(leverage.diagonal(axis1=1, axis2=2)).sum(axis=0).max(initial=0)
        freedom = min(freedom, 1 / (concentration or 1))
    return np.hstack(scores), max(freedom, 3.0)


def independent_scores(fits: Sequence[Regression]) -> Array:
    """The components for residuals that are independent of each other."""
    spare = [max(fit.count - len(fit.strengths), 1) for fit in fits]
    parts = zip(fits, spare, strict=True)
    return np.asarray(block_diag(*(fit.whitener.T * fit.residual / np.sqrt(n) for fit, n in parts)))
