"""Raise the degree of the value functions until the cost weights settle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array, nonzero, rms
from symidg.build.degrees import ladder
from symidg.build.enriched import Enriched
from symidg.run.approximate.likelihood import Likelihood, Round
from symidg.run.collocation import Collocation, near
from symidg.run.costs import Cost
from symidg.run.forward.linear_game import linearised_start
from symidg.run.forward.stability import stabilises
from symidg.run.inverse.solution import Solution
from symidg.run.policy.fitting import Evidence

#: A weight has settled if a higher degree changes it by less than this share of itself, or than
#: the second share of its interval.
_SETTLED, _OF_INTERVAL = 1e-3, 0.25


@dataclass(frozen=True, eq=False)
class Approximation:
    """The costs at each degree that was tried; the last are the best."""

    rounds: Sequence[Round]
    likelihood: Likelihood

    @property
    def solutions(self) -> Sequence[Solution]:
        return self.rounds[-1].solutions

    def history(self, player: int) -> Array:
        """(degrees, cost weights)."""
        return np.array([each.solutions[player].weights for each in self.rounds])

    def last_change(self, player: int) -> Array:
        """Of the cost weights, leaving out moves along the solution set."""
        solution, history = self.solutions[player], self.history(player)
        change, scale = history[-1] - history[max(len(history) - 2, 0)], solution.conditions.scale
        free = solution.affine.free
        return np.asarray(
            change - np.linalg.lstsq((free * scale).T, change * scale, rcond=None)[0] @ free
        )

    def remaining(self, player: int) -> Array:
        """What further degrees would change, if the changes go on shrinking as they have."""
        change, scale = self.last_change(player), self.solutions[player].conditions.scale
        if len(self.rounds) < 3:
            return change
        before = replace(self, rounds=self.rounds[:-1]).last_change(player)
        ratio = min(float(rms(change * scale) / nonzero(rms(before * scale))), 0.5)
        return np.asarray(change * ratio / (1 - ratio))

    @property
    def at_top(self) -> bool:
        system = self.rounds[-1].system
        return system.degree == max(ladder(system.base))

    @property
    def policy_change(self) -> float:
        """The last degree's, on the demonstrated states and relative to the controls."""
        x = self.likelihood.visited.x
        before, after = (
            each.system("policy", x, each.policy) for each in [*self.rounds[:1], *self.rounds][-2:]
        )
        return float(rms(after - before) / nonzero(rms(after - self.rounds[-1].system.trim)))

    @property
    def settled(self) -> bool:
        return len(self.rounds) > 1 and all(
            (abs(self.last_change(index)) <= _negligible(solution)).all()
            for index, solution in enumerate(self.solutions)
        )

    def on_all_data(self) -> "Approximation":
        """With one more round, for which the whole recording is read."""
        last = self.rounds[-1]
        found = self.likelihood.round(last.policy, [each.weights for each in last.solutions], True)
        return self if found is None else Approximation([*self.rounds[:-1], found], self.likelihood)


def needs_more(solution: Solution, tolerance: float) -> bool:
    """Whether an automatic basis may be too small as it is, and the data could tell."""
    fit = solution.conditions.fit
    inexact = solution.conditions.layout.automatic and solution.residual > tolerance
    return inexact and bool(ladder(fit.points.system)) and not any(each.size for each in fit.unseen)


def settle(
    declared: Sequence[Solution], evidence: Evidence, tolerance: float
) -> Approximation | None:
    """For the automatic bases; None if they need no more terms, or the iteration always fails."""
    if not any(needs_more(each, tolerance) for each in declared):
        return None
    found = None
    for found in approximations(declared, evidence, tolerance, False):
        if found.settled:
            break
    return found and found.on_all_data()


def approximations(
    declared: Sequence[Solution], evidence: Evidence, tolerance: float, everyone: bool
) -> Iterator[Approximation]:
    """One for each degree, until the iteration fails.

    With ``everyone``, all declared bases are extended, and of a set of costs the member nearest to
    the ``declared`` solution is taken.
    """
    fit = declared[0].conditions.fit
    base, box = fit.points.system, fit.points.box
    guess = [each.weights[: each.conditions.player.state_weights.stop] for each in declared]
    priors = guess if everyone else [None] * len(guess)
    # The declared costs may be far off, so at first every term counts alike.
    guess = [
        1 / each.conditions.scale[: len(own)] for each, own in zip(declared, guess, strict=True)
    ]
    neutral = [Cost(*np.split(each, [len(base.trim)])) for each in guess]
    fresh = linearised_start(fit.points, neutral)
    system, policy = base, fit.weights if stabilises(fit.points, fit.weights) else fresh
    largest = max(len(player.value_basis) for player in base.program.players)
    quadratic = len(base.equilibrium) * (len(base.equilibrium) + 1) // 2
    degrees = [
        d for d, added in ladder(base).items() if not everyone or len(added) + quadratic > largest
    ]
    rounds: list[Round] = []
    failed = False
    # One degree alone would not tell how far off it is.
    for degree in [2] * (len(degrees) == 1) + degrees:
        richer = Enriched.of(base, degree, everyone)
        terms = max(len(player.value_basis) for player in richer.program.players)
        points = Collocation.of(richer, box, near(base, evidence.channels.x, terms))
        likelihood = Likelihood(
            points, Collocation(richer, box, fit.visited), evidence, tolerance, priors
        )
        found = likelihood.solve(richer.embed(system, policy), guess)
        if found is None:  # a smaller basis may have gone far astray
            found = likelihood.solve(richer.embed(base, fresh), guess)
        if found is None:
            if failed or len(rounds) > 1:
                return
            failed = True
            continue
        system, policy, guess = richer, found.policy, [each.weights for each in found.solutions]
        rounds = [*rounds, found]
        yield Approximation(rounds, likelihood)


def _negligible(solution: Solution) -> Array:
    conditions = solution.conditions
    sizes = np.maximum(abs(solution.weights), 0.1 / conditions.scale)
    if (uncertainty := conditions.fit.uncertainty) is None:
        return _SETTLED * sizes
    return np.maximum(_SETTLED * sizes, _OF_INTERVAL * solution.half_widths(uncertainty))
