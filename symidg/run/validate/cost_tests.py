"""Test a cost against the fitted policy, and on a misfit look for the reason."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidg.arrays import Array
from symidg.run.inverse.nash import solve_signed_costs
from symidg.run.inverse.solution import Solution
from symidg.run.validate.basis_tests import Basis
from symidg.run.validate.discount import Discount
from symidg.run.validate.findings import Finding, how_far

#: Gives the terms that a cost basis lacks, and whether they are enough.
Search = Callable[[], tuple[tuple[str, ...], bool]]

#: A gradient law only approaches its set; this near, it has arrived.
_ARRIVED = 1e-2
#: The forward solution may be this many times as far from the policy as one step of improvement.
_FORWARD = 3.0
_KINDS = 'So might another kind of cost: a discount, or the terms "cross" or "full_R".'
_GUESSES = (
    'Check the dynamics, or try cost_basis = "auto", a larger value basis or a smaller domain. If '
    "the bases are meant as an approximation, raise the tolerance."
)


@dataclass(frozen=True, eq=False)
class CostTest:
    """Of the best admissible cost; ``gap`` is from the fitted policy to its best response."""

    solution: Solution
    hessians: Array
    gap: float
    tolerance: float
    basis: Basis

    @cached_property
    def fails(self) -> bool:
        explained = self.solution.explains(self.tolerance)
        return not explained and bool(how_far(self.solution, self.solution.excess))

    @cached_property
    def signed(self) -> Solution | None:
        """A cost that explains the policy where no admissible one does."""
        if not (self.fails and self.solution.constrained):
            return None
        found = solve_signed_costs(self.solution, self.hessians, self.tolerance)
        return found if found.explains(self.tolerance) else None

    @cached_property
    def discount(self) -> Discount | None:
        return Discount.of(self.solution, self.tolerance)

    @property
    def maximises(self) -> bool:
        """Whether that cost rewards the state's deviation, as an opponent's does."""
        if self.signed is None:
            return False
        conditions, place = self.signed.conditions, self.signed.conditions.player.state_weights
        return bool((conditions.on_domain[:, place] @ self.signed.weights[place]).mean() < 0)

    def findings(self, search: Search | None) -> tuple[list[Finding], tuple[str, ...]]:
        """And the missing terms. Without a ``search``, something else is already to blame."""
        solution = self.solution
        if not self.fails:
            return list(self._of_a_fit()), ()
        terms, enough = search() if search else ((), False)
        seen = (
            "No admissible cost in these bases has this policy. The closest leaves "
            f"{figures(solution, self.gap)}, where noise and tolerance allow "
            f"{self.tolerance + solution.allowance:.1e}. "
            + how_far(solution, solution.excess, "could")
        )
        named = ", ".join(terms) if sum(map(len, terms)) < 150 else "the result's missing_terms"
        found = []
        if search and self.discount and self.discount.shown:
            seen += f" {self.discount.advice} It may be something else, though."
        if self.signed is not None:
            found.append(Finding("signs", f"{seen} {self._negative(self.signed)}"))
            seen = "It may also lack terms."
        if terms and enough:
            cure = (
                f'Adding {named} to the cost basis cures it, as does cost_basis = "auto". {_KINDS}'
            )
            found.append(Finding("cost_basis", f"{seen} {cure}"))
        elif not found:
            helps = f"Adding {named} to the cost basis cures much of it. " if terms else ""
            advice = helps + _GUESSES if search else "Mend what is named above first."
            found.append(Finding("unexplained", f"{seen} {advice}"))
        return found, terms if enough or self.signed is None else ()

    def _of_a_fit(self) -> Iterator[Finding]:
        solution = self.solution
        if not self.gap <= _FORWARD * max(self.tolerance + solution.allowance, solution.residual):
            yield Finding(
                "unexplained",
                "The cost meets the equations, but solved forward it leaves "
                f"{figures(solution, self.gap)}. The closed loop may be barely stable, or the "
                "domain wider than the bases can cover.",
            )
        elif not solution.testable:
            yield Finding(
                "untested",
                "The cost reproduces the policy, but that is no test: there are as many weights as "
                "gains, so a cost of the wrong kind (with a discount, a cross term or cooperation) "
                "would fit as well. The weights are right only if the declared kind is.",
            )
        elif self.discount and self.discount.shown:
            seen = f"The closest cost leaves {figures(solution, self.gap)}, which is no noise."
            yield Finding("unexplained", f"{seen} {self.discount.advice}")
        elif self.discount and self.discount.hidden:
            yield Finding("untested", self.discount.caution)

    def _negative(self, signed: Solution) -> str:
        conditions = signed.conditions
        names = conditions.fit.points.system.program.weight_names(conditions.player)
        shares = (signed.weights * conditions.scale)[: conditions.player.state_weights.stop]
        at = int(np.argmin(shares))
        if conditions.player.free_signs:
            return "Only a cost that is not convex in the player's own controls does."
        return (
            f"A cost with a negative part does, with {names[at]} = {signed.weights[at]:.3g}: the "
            "player may be an opponent in a zero-sum game, or its gains were not optimised. "
            'To allow such a cost, give it signs = "free".'
        )


def paper_findings(
    member: Solution, best: Solution, gap: float, tolerance: float, online: bool
) -> Iterator[Finding]:
    """The paper's set may hold costs that fail to explain a policy, though ``best`` does."""
    left, noise = figures(member, gap), member.noise
    if not online:
        positive = (member.weights[member.conditions.player.controls] > 0).all()
        if not (positive and max(gap, member.residual) <= _FORWARD * (tolerance + noise)):
            yield Finding(
                "unexplained",
                "The paper's least-norm member solves the HJB equation, but is no cost whose best "
                f'response is the observed policy: it leaves {left}. method="nash" returns one '
                "that is.",
            )
    elif member.hjb_residual > _ARRIVED + _FORWARD * best.noise:
        yield Finding(
            "unexplained",
            "These bases can explain the data, but the learner has not reached the solution set: "
            f'it leaves {left}. Give it more data or other rates, or use law="rls".',
        )
    elif not gap <= _ARRIVED + _FORWARD * best.noise:
        yield Finding(
            "unexplained",
            "The estimate solves the HJB equation, but its best response is not the observed "
            f"policy: it leaves {left}. The paper's law does not impose that; "
            'law="rls" does.',
        )


def figures(solution: Solution, gap: float) -> str:
    residual = f"an HJB residual of {solution.hjb_residual:.1e}"
    if np.isfinite(gap):
        return f"a policy gap of {gap:.1e} and {residual}"
    return f"{residual} (no best response was found)"
