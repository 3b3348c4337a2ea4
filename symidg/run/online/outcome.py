"""From a learner's state to a full result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from symidg.arrays import Array, frozen, nonzero
from symidg.build.learner import State
from symidg.build.model import Model, system_of
from symidg.build.system import System
from symidg.emit.learner_layout import LAWS
from symidg.errors import SolveError
from symidg.run.blas import one_blas_thread
from symidg.run.collocation import Collocation, quasi_random
from symidg.run.linear import explained_failures
from symidg.run.online.options import DIFFERENCED
from symidg.run.online.samples import Record, converged
from symidg.run.policy.estimator import (
    Canonical,
    estimate,
    least_squares_fit,
    with_attenuation,
    with_independent_errors,
    worth_instruments,
)
from symidg.run.policy.feedforward import joint_least_squares
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.moments import Moments
from symidg.run.policy.survey import Factors
from symidg.run.results.conclude import Inquiry, conclude
from symidg.run.results.result import PlayerResult, Result
from symidg.run.validate.findings import Cause

#: A residual with less white noise in it than this is taken for an error of the policy. Offline
#: the samples can be tested for its cause; here they are gone.
_LEAST_WHITE = 0.1

_UNCHECKED = (
    "A learner keeps no samples, so it cannot check for a delay, late or held "
    "controls, an offset, a limit or wrong dynamics; identify does that on a recorded log."
)


@one_blas_thread()
@explained_failures()
def result_of(model: Model, state: State, verify: bool, tolerance: float) -> Result:
    system, law = system_of(model), LAWS[state.law]
    players = system.program.players
    weights = [state.weights[index, : player.size].copy() for index, player in enumerate(players)]
    records = [Record(state, index, system.program) for index in range(len(system.trim))]
    fit = _fit(system, state, records)
    inquiry = Inquiry(
        law,
        tolerance,
        verify,
        int(state.samples),
        causes=[*_smooth_residuals(fit, records, tolerance)],
        candidates=model._candidates if verify else None,
    )
    if law == "paper":
        result = conclude(fit, replace(inquiry, estimates=weights))
        found = result.players
    else:
        result = conclude(fit, replace(inquiry, priors=weights))
        bounded = list(map(_member_within, result.players, state.lower, state.upper))
        if any(member is not None for member in bounded):
            priors = [w if m is None else m for w, m in zip(weights, bounded, strict=True)]
            result = conclude(fit, replace(inquiry, priors=priors))
        found = tuple(map(_judge_bounds, result.players, state.lower, state.upper))
    if (check := result.verification) and not check.failure:
        reason = "A learner keeps no samples, so none were replayed."
        result = replace(result, verification=replace(check, failure=reason))
    return replace(
        result, players=tuple(map(partial(_with_caveats, system), found, converged(state)))
    )


def _with_caveats(system: System, player: PlayerResult, settled: bool) -> PlayerResult:
    """An estimate that is ok was not tested for much, and may be a passing one."""
    if player.status != "ok":
        return player
    message = f"{player.message} {_UNCHECKED}"
    if system.program.derivative_order:
        message += f" {DIFFERENCED}"
    if not settled:
        message += " The learner has not converged: more samples may still move this estimate."
    return replace(
        player, message=message, findings=tuple(dict.fromkeys([*player.findings, "untested"]))
    )


def _fit(system: System, state: State, records: Sequence[Record]) -> PolicyFit:
    extent = state.extent.copy() if state.samples else np.array([system.centre] * 2)
    factors = Factors([each.uncentred(each.factor) for each in records], state.count.copy())
    points = Collocation.round(system, extent)
    visited = quasi_random(system, extent)
    plain = least_squares_fit(points, factors, visited)
    if plain.exact:
        return plain
    rows = [each.uncentred(each.instrumented.rows) for each in records]
    joint = joint_least_squares(points, factors, visited).regressions
    trajectory = all(
        pair.correlations.max(initial=0) > 0.5 for pair in map(Canonical.of, joint, rows)
    )
    if not (trajectory and any(map(worth_instruments, joint, rows))):
        return with_attenuation(
            with_independent_errors(points, factors, visited), plain.left_over**2
        )
    cells = [each.instrumented.cells for each in records]
    blocks = np.arange(len(cells[0]))
    fit = estimate(points, Moments(factors, rows, cells, blocks, blocks >= 0, extent), visited)
    return with_attenuation(fit, plain.left_over**2 * (1 - _white_shares(records) ** 2))


def _white_shares(records: Sequence[Record]) -> Array:
    residuals = nonzero([record.factor[-1, -1] for record in records])
    return np.array([record.white_noise() for record in records]) / residuals


def _smooth_residuals(
    fit: PolicyFit, records: Sequence[Record], tolerance: float
) -> Iterator[Cause]:
    program = fit.points.system.program
    for control, each, white in zip(
        program.controls, fit.regressions, _white_shares(records), strict=True
    ):
        share = each.residual / (each.size or 1)
        if white < _LEAST_WHITE and share > tolerance and not each.exact:
            change = np.zeros(len(fit.weights))
            change[control.policy] = share * fit.weights[control.policy]
            yield Cause(
                "unexplained",
                f"No policy of the value basis reproduces {control.name}: {share:.2%} of it (RMS) "
                "is left over, and is too smooth for noise.",
                "Look for delays, offsets and saturation with identify on a recorded log, or raise "
                "the tolerance if the bases are meant as an approximation.",
                change,
                None,
                player=control.player,
                own_size=share,
            )


def _outside(player: PlayerResult, lower: Array, upper: Array) -> list[str]:
    """The names of the weights that break the user's bounds by more than the solver's slack."""
    weights = player.cost.weights
    slack = 1e-9 * abs(weights).max()
    rows = zip(player.solution_set.names, lower, weights, upper, strict=False)
    return [name for name, low, weight, high in rows if not low - slack <= weight <= high + slack]


def _member_within(player: PlayerResult, lower: Array, upper: Array) -> Array | None:
    """A member of the set that keeps the bounds, if the player's does not and there is one."""
    if not _outside(player, lower, upper):
        return None
    members = player.solution_set
    bounds = dict(zip(members.names, zip(lower, upper, strict=True), strict=False))
    try:
        return members.choose(bounds=bounds).weights
    except SolveError:
        return None


def _judge_bounds(player: PlayerResult, lower: Array, upper: Array) -> PlayerResult:
    if player.status != "ok" or not (names := _outside(player, lower, upper)):
        return player
    message = (
        f"No admissible cost within the bounds explains the data. This one does, and breaks the "
        f"bounds of {', '.join(names)}; widen them."
    )
    unknown = frozen(np.full(player.intervals.shape, np.nan))
    return replace(
        player, status="misfit", message=message, intervals=unknown, findings=("unexplained",)
    )
