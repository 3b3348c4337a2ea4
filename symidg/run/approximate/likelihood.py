"""The nested pseudo-likelihood iteration of Aguirregabiria and Mira, at one degree.

In a large basis noisy data do not determine the policy's weights, but they do the few cost weights.
So the HJB equation gives the policy for each cost term, the data are fitted in the span of those,
and the improved policy starts the next round.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from symidg.arrays import Array, rms, triangular
from symidg.build.enriched import Enriched, linear_columns
from symidg.run.approximate.conditions import Evaluated, Nested
from symidg.run.collocation import Collocation
from symidg.run.forward.iteration import iterate
from symidg.run.forward.stability import stabilises
from symidg.run.inverse.nash import solve_nash_costs
from symidg.run.inverse.solution import Solution
from symidg.run.linear import least_squares
from symidg.run.policy.fitting import Evidence

#: Of the policy's change in a round: enough, and acceptable after the most rounds.
_ENOUGH, _ACCEPTABLE, _MOST_ROUNDS = 1e-5, 2e-3, 10
#: A sensitivity that adds less than this share to those before it gets no term.
_NEW = 1e-6


@dataclass(frozen=True, eq=False)
class Round:
    """The costs that fit the data best under one policy, and the policy that they give."""

    system: Enriched
    solutions: Sequence[Solution]
    policy: Array
    #: For the combinations that the solutions' fit is in.
    evidence: Evidence

    @property
    def in_span(self) -> Array:
        """The policy, as weights of those combinations."""
        responses = [each.conditions.response(each.weights) for each in self.solutions]
        return np.concatenate([weights for own in responses for weights in own])


@dataclass(frozen=True, eq=False)
class Likelihood:
    points: Collocation
    #: Some of the demonstrated states.
    visited: Collocation
    evidence: Evidence
    tolerance: float
    #: For each player, cost weights to stay near to; None for the plainest.
    priors: Sequence[Array | None]

    def solve(self, start: Array, guess: Sequence[Array]) -> Round | None:
        """``guess`` holds cost weights, which say where (H) has to be accurate."""
        rounds: list[Round] = []

        def improve(policy: Array) -> Array:
            if (found := self.round(policy, guess)) is None:
                return np.full(len(policy), np.nan)
            rounds.append(found)
            return found.policy

        rows, controls = self.visited.policy_rows, self.points.system.program.controls
        metric = block_diag(*(triangular(rows[:, each.policy]) for each in controls))
        found = iterate(
            improve,
            lambda policy: stabilises(self.points, policy),
            start,
            metric,
            _ENOUGH,
            _MOST_ROUNDS,
        )
        return rounds[found.steps - 1] if found.change <= _ACCEPTABLE else None

    def round(self, policy: Array, guess: Sequence[Array], whole: bool = False) -> Round | None:
        """On the excerpt, or on the ``whole`` recording. None if the policy overflows."""
        system = self.points.system
        assert isinstance(system, Enriched)
        rows = system("hjb_rows", self.points.x, policy)
        if not np.isfinite(rows).all():
            return None
        evaluated = [
            Evaluated.of(self.points, at, policy, rows, each) for at, each in enumerate(guess)
        ]
        spans = [self._span(k, evaluated[c.player]) for k, c in enumerate(system.program.controls)]
        combinations, projections = zip(*spans, strict=True)
        points = replace(self.points, system=system.along(combinations))
        fit, evidence = self.evidence.refit(points, whole)
        current = [
            each @ policy[c.policy]
            for each, c in zip(projections, system.program.controls, strict=True)
        ]
        fit = fit.on_strong_instruments(np.concatenate(current))

        nested = [
            Nested.on(fit, each, each.left, dict(enumerate(projections))) for each in evaluated
        ]
        solutions = [
            solve_nash_costs(each, hessians, self.tolerance, prior)
            for each, hessians, prior in zip(
                nested, system.linearisation.cost_hessians, self.priors, strict=True
            )
        ]
        improved = [
            evaluated[c.player].responses[k]
            @ solutions[c.player].weights
            / solutions[c.player].weights[k]
            for k, c in enumerate(system.program.controls)
        ]
        return Round(system, solutions, np.concatenate(improved), evidence)

    def _span(self, index: int, evaluated: Evaluated) -> tuple[Array, Array]:
        """Combinations of a control's terms, and what takes any of its policies to the nearest.

        They are the linear terms, and what the cost's terms add to those.
        """
        system = self.points.system
        assert isinstance(system, Enriched)
        rows = self.visited.policy_rows[:, system.program.controls[index].policy]
        declared = np.eye(rows.shape[1])[:, linear_columns(system.base, index)]
        sizes = rms(rows @ evaluated.responses[index], axis=0)
        added = evaluated.responses[index][:, sizes > 0] / sizes[sizes > 0]
        added = added - declared @ least_squares(rows @ declared, rows @ added)
        _, strengths, right = np.linalg.svd(rows @ added / np.sqrt(len(rows)), full_matrices=False)
        span = np.hstack(
            [declared, added @ right[strengths > _NEW].T / strengths[strengths > _NEW]]
        )
        return span, least_squares(rows @ span, rows)
