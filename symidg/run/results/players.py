"""A player's result, from its solution and the verdict on it."""

import numpy as np

from symidg.arrays import Array, frozen
from symidg.run.inverse.solution import Solution
from symidg.run.inverse.solution_set import SolutionSet
from symidg.run.linear import orthonormal_rows
from symidg.run.matrices import cost_matrix, value_matrix
from symidg.run.policy.delay import Delay
from symidg.run.policy.description import Policy
from symidg.run.results.result import PlayerResult
from symidg.run.validate.diagnosis import Verdict


def player_result(
    member: Solution,
    with_intervals: bool,
    gap: float,
    verdict: Verdict,
    policies: list[Policy],
    delay: Delay,
    feedforward_weights: Array,
) -> PlayerResult:
    conditions, cost, lack = member.conditions, member.cost, verdict.lack
    fit, player = conditions.fit, conditions.layout
    program = fit.points.system.program
    assert cost.value_weights is not None
    near, index = fit.points.system.linearisation, conditions.index
    whole = cost_matrix(near, index, cost.control_weights, cost.state_weights)
    count = len(program.states)
    states, own = slice(count), slice(count + player.controls.start, count + player.controls.stop)
    return PlayerResult(
        name=player.name,
        status=verdict.status,
        message=verdict.message,
        control_weights=cost.control_weights,
        state_weights=cost.state_weights,
        value_weights=cost.value_weights,
        solution_set=_solution_set(member),
        intervals=frozen(_intervals(member, verdict, with_intervals)),
        policies=tuple(policies[control] for control in player.controls),
        gap=gap,
        hjb_residual=member.hjb_residual,
        control_noise=frozen(fit.left_over[player.controls]),
        missing_terms=verdict.missing_terms,
        unseen_directions=lack.directions if lack else (),
        suggested_starts=frozen(lack.starts if lack else []).reshape(-1, count),
        cost_basis=player.cost_basis,
        value_basis=player.value_basis,
        _latex=player.latex,
        findings=verdict.codes,
        delay=delay.seconds,
        delay_interval=delay.interval,
        feedforward=player.feedforward,
        feedforward_weights=frozen(feedforward_weights),
        Q=frozen(whole[states, states]),
        R=frozen(whole[own, own]),
        N=frozen(whole[states, own]),
        P=frozen(value_matrix(near, index, cost.value_weights)),
    )


def _solution_set(member: Solution) -> SolutionSet:
    conditions, free = member.conditions, member.affine.free
    shares = abs(free) * conditions.scale
    rounding = shares < 1e-14 * shares.max(axis=1, keepdims=True, initial=0)
    directions = frozen(orthonormal_rows(conditions.joined(np.where(rounding, 0, free))))
    point, own = conditions.joined(member.weights), len(member.weights)
    pinned = np.full(len(point), not len(free))
    pinned[:own] = member.affine.pinned
    return SolutionSet(
        names=conditions.fit.points.system.program.weight_names(conditions.layout),
        point=frozen(point),
        directions=directions,
        _pinned=pinned,
        _scale=frozen(conditions.joined_scale),
        _anchor=conditions.player.controls[0],
        _cone=member.cone.over(np.concatenate([[point], directions])[:, :own]),
    )


def _intervals(member: Solution, verdict: Verdict, wanted: bool) -> Array:
    """Only a weight that the data determine has one, and only if the cost explains them."""
    intervals = np.full((member.conditions.layout.size, 2), np.nan)
    if wanted and verdict.status == "ok":
        weights, uncertainty = member.weights, member.conditions.fit.uncertainty
        widths = verdict.tolerated + np.where(member.affine.pinned, 0, np.nan)
        widths += member.half_widths(uncertainty) if uncertainty else 0
        low = np.maximum(weights - widths, np.where(member.cone.never_negative, 0, -np.inf))
        intervals[: len(weights)] = np.column_stack([low, weights + widths])
    return intervals
