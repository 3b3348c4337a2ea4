"""From a fitted policy to a result: the costs, their sets and intervals, and each status."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from symidg.arrays import Array, frozen
from symidg.derive.program import CostTerms
from symidg.errors import InputError
from symidg.run.data.recording import Part
from symidg.run.forward.stability import check_equilibrium
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.missing_terms import find_missing_terms
from symidg.run.inverse.nash import Solution, solve_nash_costs
from symidg.run.inverse.paper import solve_paper_costs
from symidg.run.inverse.solution_set import SolutionSet
from symidg.run.linear import orthonormal_rows
from symidg.run.policy.description import Policy, describe_policies
from symidg.run.policy.fit import PolicyFit
from symidg.run.results.result import PlayerResult, Result
from symidg.run.validate import diagnosis
from symidg.run.validate.verify import verify_costs

#: A relative policy gap or HJB residual below this is no misfit, however clean the data.
TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Inquiry:
    """How to draw the conclusions."""

    method: str = "nash"
    tolerance: float = TOLERANCE
    verify: bool = True
    #: The recording, for verification to replay.
    parts: Sequence[Part] = ()
    #: For each player, joined weights to stay near to, in place of the plainest cost.
    priors: Sequence[Array] | None = None
    #: For each player, the joined weights of the paper's online law, to judge as they are.
    estimates: Sequence[Array] | None = None
    #: Where to look for the terms that a cost basis lacks.
    candidates: Callable[[int], CostTerms] | None = None


def conclude(fit: PolicyFit, inquiry: Inquiry) -> Result:
    system, tolerance = fit.points.system, inquiry.tolerance
    program = system.program
    check_equilibrium(fit.points)
    rows = system("hjb_rows", fit.points.x, fit.weights)
    best, members = [], []
    for index, player in enumerate(program.players):
        conditions = Conditions.of(fit, player, rows)
        hessians = system.linearisation.cost_hessians[index]
        prior = None if inquiry.priors is None else inquiry.priors[index]
        best.append(solve_nash_costs(conditions, hessians, tolerance, prior))
        paper = inquiry.method == "paper"
        members.append(solve_paper_costs(conditions, hessians, tolerance) if paper else best[-1])
        if inquiry.estimates is not None:
            members[-1] = replace(members[-1], weights=inquiry.estimates[index])

    verification = None
    verified: list[float | None] = [None] * len(members)
    if inquiry.verify:
        verification, verified = verify_costs(members, inquiry.parts)
    policies = describe_policies(fit.points, fit.weights, fit.uncertainty)
    players = []
    for index, (member, gap) in enumerate(zip(members, verified, strict=True)):
        gap = member.gap if gap is None else gap
        verdict = diagnosis.with_replay(
            _judge(index, member, best[index], gap, inquiry), verification
        )
        players.append(_player_result(member, member is best[index], gap, verdict, policies))
    noise = fit.state_noise
    return Result(
        game=program.name,
        method=inquiry.method,
        states=program.states,
        parameters=MappingProxyType(
            dict(zip(program.parameters, system.parameters.tolist(), strict=True))
        ),
        domain=frozen(fit.points.box.T),
        samples=fit.samples,
        policy_weights=frozen(fit.weights),
        state_noise=frozen(
            noise.levels if noise and noise.confirmed else np.zeros(len(program.states))
        ),
        smoothing=fit.spacing,
        players=tuple(players),
        verification=verification,
    )


def _judge(
    index: int, member: Solution, best: Solution, gap: float, inquiry: Inquiry
) -> diagnosis.Verdict:
    fit, tolerance = best.conditions.fit, inquiry.tolerance

    def find_missing() -> tuple[tuple[str, ...], bool]:
        if inquiry.candidates is None:
            return (), False
        try:
            candidates = inquiry.candidates(index)
        except InputError:  # there are too many to try
            return (), False
        hessians = fit.points.system.linearisation.cost_hessians[index]
        return find_missing_terms(best, hessians, candidates, tolerance)

    if verdict := diagnosis.judge_policy(fit, best.conditions.player, tolerance):
        return verdict
    verdict = diagnosis.judge_cost(
        best, gap if member is best else best.gap, tolerance, find_missing
    )
    if member is best or verdict.status != "ok":
        return verdict
    if inquiry.estimates is not None:
        return diagnosis.judge_estimate(member, best, gap, tolerance)
    return diagnosis.judge_paper_member(member, best, gap, tolerance)


def _player_result(
    member: Solution,
    with_intervals: bool,
    gap: float,
    verdict: diagnosis.Verdict,
    policies: list[Policy],
) -> PlayerResult:
    conditions, cost = member.conditions, member.cost
    fit, player = conditions.fit, conditions.player
    program = fit.points.system.program
    assert cost.value_weights is not None
    return PlayerResult(
        name=player.name,
        status=verdict.status,
        message=verdict.message,
        control_weights=cost.control_weights,
        state_weights=cost.state_weights,
        value_weights=cost.value_weights,
        solution_set=_solution_set(member),
        intervals=frozen(_intervals(member, with_intervals and verdict.status == "ok")),
        policies=tuple(policies[control] for control in player.controls),
        gap=gap,
        hjb_residual=member.hjb_residual,
        control_noise=frozen([fit.regressions[control].residual for control in player.controls]),
        missing_terms=verdict.missing_terms,
        unseen_directions=verdict.unseen_directions,
        suggested_starts=frozen(verdict.suggested_starts).reshape(-1, len(program.states)),
        cost_basis=player.cost_basis,
        value_basis=player.value_basis,
        _latex=player.latex,
    )


def _solution_set(member: Solution) -> SolutionSet:
    conditions, free = member.conditions, member.affine.free
    shares = abs(free) * conditions.scale
    rounding = shares < 1e-14 * shares.max(axis=1, keepdims=True, initial=0)
    directions = frozen(orthonormal_rows(np.where(rounding, 0, free)))
    return SolutionSet(
        names=conditions.fit.points.system.program.weight_names(conditions.player),
        point=frozen(member.weights),
        directions=directions,
        _pinned=member.affine.pinned,
        _scale=frozen(conditions.scale),
        _anchor=conditions.player.controls[0],
        _cone=member.cone.over(np.vstack([member.weights, directions])),
    )


def _intervals(member: Solution, trusted: bool) -> Array:
    """Only a weight that the data determine has one, and only if the cost explains them."""
    uncertainty, affine = member.conditions.fit.uncertainty, member.affine
    widths = np.zeros(len(member.weights))
    if trusted:
        # What the bases leave unexplained, beyond noise, could have pushed the weights any way.
        excess = max(member.residual - member.allowance, 0)
        widths = excess * np.linalg.norm(affine.firm / affine.values[:, None], axis=0)
    if uncertainty is not None and trusted:
        widths += uncertainty.half_widths(affine.shift(member.noise_changes[:-1]))
    widths[~(affine.pinned & trusted)] = np.nan
    return np.column_stack([member.weights - widths, member.weights + widths])
