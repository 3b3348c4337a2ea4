"""Test the value bases: whether an automatic one has settled, and a declared one is enough."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array
from symidg.build.degrees import HIGHEST_DEGREE, MOST_TERMS
from symidg.run.approximate.search import Approximation, approximations, needs_more
from symidg.run.inverse.solution import Solution
from symidg.run.policy.fitting import Evidence
from symidg.run.uncertainty import critical_norm, half_widths
from symidg.run.validate.findings import WRONG, Finding, how_far, relative

#: The check of a declared basis stops after so many degrees, or at the first with more terms.
_DEGREES, _QUICK = 3, 100
_REMEDY = "Keep to samples nearer to the equilibrium, or declare terms that suit the game."


@dataclass(frozen=True, eq=False)
class Basis:
    """What is known of one player's value basis."""

    findings: Sequence[Finding] = ()
    caveat: str = ""
    #: The error of approximation: in each weight, and in the policy relative to the controls.
    error: Array | float = 0.0
    slack: float = 0.0


def value_bases(
    declared: Sequence[Solution],
    found: Approximation | None,
    evidence: Evidence,
    tolerance: float,
    verify: bool,
) -> list[Basis]:
    """``declared`` are the solutions in the declared bases, and ``found`` those of ``settle``."""
    best = declared if found is None else found.solutions
    bases = (
        _declared_bases(declared, best, evidence, tolerance) if verify else [Basis()] * len(best)
    )
    for index, solution in enumerate(declared):
        if found is not None and solution.conditions.layout.automatic:
            bases[index] = _automatic_basis(found, index)
        elif needs_more(solution, tolerance) and solution.hjb_residual > tolerance:
            failed = "The iteration failed at the degrees above 2, so the basis stayed quadratic."
            bases[index] = Basis([Finding("value_basis", f"{failed} {_REMEDY}")])
    return bases


def _automatic_basis(found: Approximation, index: int) -> Basis:
    solution, change = found.solutions[index], found.last_change(index)
    size, degree = float(relative(solution, change).max()), found.rounds[-1].system.degree
    terms = len(solution.conditions.layout.value_basis)
    reached = f"The value function has {terms} terms up to degree {degree}"
    if found.settled:
        caveat = f"{reached}, where the weights settled to {size:.1e}."
        return Basis((), caveat, abs(change), found.policy_change)
    why = f"the limits are {MOST_TERMS} terms and degree {HIGHEST_DEGREE}"
    if not found.at_top:
        why = "the iteration fails at the next one"
    caveat = f"{reached}; {why}. That degree still changed the weights by up to {size:.1%}."
    if len(found.rounds) == 1:
        return Basis(
            [Finding("value_basis", f"{reached}; {why}, so its error is unknown. {_REMEDY}")]
        )
    widths = _half_widths(solution)
    left = np.where(abs(found.remaining(index)) > widths, found.remaining(index), 0)
    findings = []
    if relative(solution, left).max() > WRONG:
        far = how_far(solution, left, "could")
        findings.append(Finding("value_basis", f"{caveat} {far} {_REMEDY}"))
    return Basis(findings, caveat, abs(change), found.policy_change)


def _declared_bases(
    declared: Sequence[Solution], best: Sequence[Solution], evidence: Evidence, tolerance: float
) -> list[Basis]:
    """Whether a richer basis explains a player, and would move its weights.

    ``best`` are the solutions to judge; they differ from ``declared`` if another player's basis is
    automatic. A basis that meets the HJB equation exactly needs no test.
    """
    doubted = [
        each.hjb_residual > tolerance and not each.conditions.layout.automatic for each in best
    ]
    richer = None
    for richer in approximations(declared, evidence, tolerance, True) if any(doubted) else ():
        doubted = [
            doubt and _beyond_chance(own, other, tolerance)
            for doubt, own, other in zip(doubted, best, richer.solutions, strict=True)
        ]
        terms = max(len(each.conditions.layout.value_basis) for each in richer.solutions)
        if richer.settled or terms > _QUICK or len(richer.rounds) == _DEGREES or not any(doubted):
            break
    return [
        _compare(solution, richer, index, tolerance) if richer and doubted[index] else Basis()
        for index, solution in enumerate(best)
    ]


def _beyond_chance(own: Solution, other: Solution, tolerance: float) -> bool:
    """Whether the HJB equation leaves more than noise would, or the richer basis is plainly better.

    On a few runs the jackknife takes a misfit of the policy for noise, and the residual passes.
    """
    if own.residual > tolerance + min(own.allowance, 2 * _policy_noise(other)):
        return True
    controls, costs = own.conditions.player.controls, len(other.weights)
    before, after = (each.conditions.fit.left_over[controls] ** 2 for each in (own, other))
    if other.residual < own.residual and (after < before - after).any():  # most was no noise
        return True
    reach = np.hypot(_half_widths(own)[:costs], _half_widths(other))
    # Unless it is far better, it has to differ at the tests' level, and not just at 95%.
    if (doubt := other.conditions.fit.uncertainty) and 10 * other.hjb_residual > own.hjb_residual:
        unit = np.ones((1, 1))
        reach *= critical_norm(unit, doubt.freedom) / half_widths(unit, doubt.freedom)
    return bool((abs(_move(own, other)[:costs]) > reach)[reach > 0].any())


def _move(own: Solution, other: Solution) -> Array:
    costs = len(other.weights)
    return np.pad(other.weights - own.weights[:costs], (0, len(own.weights) - costs))


def _compare(solution: Solution, richer: Approximation, index: int, tolerance: float) -> Basis:
    other = richer.solutions[index]
    far = how_far(solution, _move(solution, other))
    # If the cost fails in both bases, its terms may be to blame, and its own test will say so.
    fits = other.explains(tolerance + richer.policy_change + other.hjb_residual)
    fits &= other.hjb_residual < solution.hjb_residual / 2
    if not (far and (fits or solution.explains(tolerance))):
        return Basis()
    seen = (
        f"The value basis does not suit the game: it leaves {solution.hjb_residual:.1e} of the "
        f"running cost in the HJB equation, and polynomials of degree "
        f"{richer.rounds[-1].system.degree} leave {other.hjb_residual:.1e}."
    )
    return Basis([Finding("value_basis", f'{seen} {far} Set value_basis = "auto".')])


def _policy_noise(solution: Solution) -> float:
    """The significant size of an error of the player's fitted policy, relative to its controls."""
    conditions, fit = solution.conditions, solution.conditions.fit
    if fit.uncertainty is None:
        return 0.0
    controls = fit.points.system.program.controls
    errors = [
        fit.uncertainty.components[:, controls[k].policy] @ fit.regressions[k].on_data.T / size
        for k, size in zip(conditions.player.controls, conditions.control_sizes, strict=True)
    ]
    return critical_norm(np.hstack(errors), fit.uncertainty.freedom)


def _half_widths(solution: Solution) -> Array:
    uncertainty = solution.conditions.fit.uncertainty
    return solution.half_widths(uncertainty) if uncertainty else np.zeros(len(solution.weights))
