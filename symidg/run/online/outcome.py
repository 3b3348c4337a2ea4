"""From a learner's state to a full result."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from symidg.arrays import Array, frozen, nonzero
from symidg.build.learner import State
from symidg.build.model import Model, system_of
from symidg.build.system import System
from symidg.emit.learner_layout import LAWS
from symidg.errors import SolveError
from symidg.run.blas import one_blas_thread
from symidg.run.linear import explained_failures
from symidg.run.online.samples import Record, converged
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.fitting import fit_from_factors
from symidg.run.policy.survey import Factors
from symidg.run.policy.uncertainty import Uncertainty
from symidg.run.results.conclude import Inquiry, conclude
from symidg.run.results.result import PlayerResult, Result

#: A residual with less white noise in it than this is taken for an error of the policy. Offline
#: the samples can be searched for better evidence; here they are gone.
_LEAST_WHITE = 0.1
#: So is one whose correlated part is more than this share of its control.
_MOST_CORRELATED = 0.15


@one_blas_thread()
@explained_failures()
def result_of(model: Model, state: State, verify: bool) -> Result:
    system, law = system_of(model), LAWS[state.law]
    players = system.program.players
    weights = [state.weights[index, : player.size].copy() for index, player in enumerate(players)]
    inquiry = Inquiry(law, verify=verify, candidates=model._candidates if verify else None)
    fit = _fit(system, state)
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
    shares = np.array([each.residual / (each.size or 1) for each in fit.regressions])
    unexplained = [shares[player.controls].max() for player in players]
    return replace(result, players=tuple(map(_with_caveats, found, unexplained, converged(state))))


def _with_caveats(player: PlayerResult, unexplained: float, settled: bool) -> PlayerResult:
    """An estimate that is ok may still be a rough or a passing one."""
    if player.status != "ok":
        return player
    message = player.message
    if unexplained > _MOST_CORRELATED:
        message += (
            f" But the policy leaves {unexplained:.0%} of the controls (RMS) unexplained. That was "
            "taken for noise; identify can check it on a recorded log."
        )
    if not settled:
        message += " The learner has not converged: more samples may still move this estimate."
    return replace(player, message=message)


def _fit(system: System, state: State) -> PolicyFit:
    records = [Record(state, *each) for each in enumerate(system.program.controls)]
    residuals = np.array([record.factor[-1, -1] for record in records])
    white = np.array([record.white_noise() for record in records]) / nonzero(residuals)
    # Correlated residuals tell less than their number: this is the share for first-order ones.
    worth = np.where(white < _LEAST_WHITE, 1, white**2 / (2 - white**2))
    triangles = [
        each.plain_factor() * share**0.5 for each, share in zip(records, worth, strict=True)
    ]
    extent = state.extent if state.samples else np.array([system.equilibrium] * 2)
    fit = fit_from_factors(system, Factors(triangles, state.count * worth), extent.copy())
    whole = np.array([0 if each.exact else each.residual for each in fit.regressions])
    sizes = np.array([each.size for each in fit.regressions])
    correlated = whole * np.sqrt(1 - white**2)
    significant = (1 - white**2) * np.sqrt(state.count) > 5
    large = (white < _LEAST_WHITE) | (correlated > _MOST_CORRELATED * sizes)
    return replace(
        fit,
        samples=int(state.samples),
        uncertainty=_with_bias(fit),
        systematic=np.where(significant & large, correlated, 0),
        correlated=np.where(significant & (white < 0.5), correlated, 0),
    )


def _with_bias(fit: PolicyFit) -> Uncertainty | None:
    """Nothing has removed the bias that noisy states cause, so the intervals must allow for it.

    If the states' noise made all of the residual, the gain has shrunk by the square of its share.
    """
    if (doubt := fit.uncertainty) is None:
        return None
    shrinkage = [each.weights * (each.residual / (each.size or 1)) ** 2 for each in fit.regressions]
    scores = np.vstack([doubt.components, doubt.bias, block_diag(*shrinkage)])
    return Uncertainty.of(scores, max(fit.samples, 3), doubt.bias, 0)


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
    return replace(player, status="misfit", message=message, intervals=unknown)
