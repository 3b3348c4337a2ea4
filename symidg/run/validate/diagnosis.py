"""Set each player's status from the evidence, and say what to do about it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.linalg import qr

from symidg.arrays import Array
from symidg.derive.program import PlayerLayout
from symidg.run.formulas import weighted_sum
from symidg.run.forward.stability import stabilises
from symidg.run.inverse.nash import Solution
from symidg.run.policy.fit import PolicyFit
from symidg.run.validate.verify import Verification

Status = Literal["ok", "underexcited", "misfit"]

_MOST_LISTED = 4
#: A cost that is this far from the policy explains nothing, whatever noise may excuse.
_VAGUE = 0.15
#: A gradient law only approaches its set; this near, it has arrived.
_ARRIVED = 1e-2


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status
    message: str
    missing_terms: tuple[str, ...] = ()
    unseen_directions: tuple[str, ...] = ()
    suggested_starts: Array = field(default_factory=lambda: np.empty(0))


def judge_policy(fit: PolicyFit, player: PlayerLayout, tolerance: float) -> Verdict | None:
    """What is wrong with the fitted policy, if anything; no cost can be right then."""
    program = fit.points.system.program
    if not all(fit.points.whiteners[control].size for control in player.controls):
        return Verdict(
            "underexcited",
            "A control changes nothing on the whole domain, so its cost cannot show. Check the "
            "parameters of the input matrix, and that the states are not vanishingly small.",
        )
    if _off_basis(fit, player, tolerance) and not _short_of_rank(fit, player):
        share = _share(fit, player, fit.systematic)
        return Verdict(
            "misfit",
            f"No policy of the value basis reproduces the controls: {share:.2%} of them (RMS) is "
            "left over, and it is not noise. If a control saturates, declare control_limits or "
            "leave those samples out. Otherwise check the columns, delays and offsets, or enlarge "
            "the value basis.",
        )
    if _unseen(fit, player):
        return _underexcited(fit, player)
    if others := [repr(each.name) for each in program.players if _unseen(fit, each)]:
        return Verdict(
            "underexcited",
            f"This player's policy is determined, but its cost also depends on that of "
            f"{', '.join(others)}, which is not. Record the runs that are suggested there.",
        )
    if not _may_stabilise(fit):
        return Verdict(
            "misfit",
            "The fitted policies do not stabilise the declared dynamics, so they are optimal for "
            "no cost. Check the model, the signs and units of the columns, and whether a control "
            "saturates (declare control_limits).",
        )
    return None


def judge_cost(
    solution: Solution,
    gap: float,
    tolerance: float,
    find_missing: Callable[[], tuple[tuple[str, ...], bool]],
) -> Verdict:
    """Whether the best admissible cost explains a sound policy; ``gap`` is to its best response."""
    if not solution.explains(tolerance):
        terms, enough = find_missing()
        advice = (
            'Check the dynamics, or try cost_basis = "auto", a larger value basis or a smaller '
            "domain. If the bases are meant as an approximation, raise the tolerance."
        )
        named = ", ".join(terms) if sum(map(len, terms)) < 150 else "the result's missing_terms"
        if terms and enough:
            advice = f'Adding {named} to the cost basis cures it, as does cost_basis = "auto".'
        elif terms:
            advice = f"Adding {named} to the cost basis cures much of it. {advice}"
        return Verdict(
            "misfit",
            f"No admissible cost in these bases explains the policy. The closest leaves "
            f"{_figures(solution, gap)}, where noise and tolerance allow "
            f"{tolerance + solution.allowance:.1e}. {advice}",
            missing_terms=terms,
        )
    if not _confirmed(solution, gap, tolerance):
        return Verdict(
            "misfit",
            "The cost meets the equations, but solved forward it leaves "
            f"{_figures(solution, gap)}. The closed loop may be barely stable, or the domain wider "
            "than the bases can cover.",
        )
    if max(gap, solution.residual) > max(_VAGUE, tolerance):
        return Verdict(
            "underexcited",
            f"The data are too few or too noisy to tell whether a cost explains them: noise could "
            f"account even for {_figures(solution, gap)}. Record more runs, from other states.",
        )
    explained = f"The cost explains the data, with {_figures(solution, gap)}."
    return Verdict("ok", " ".join([explained, *_caveats(solution, tolerance)]))


def with_replay(verdict: Verdict, check: Verification | None) -> Verdict:
    """A model is rarely exact, so a replay that strays is a caveat and no misfit."""
    if check is None or check.follows_dynamics is not False or verdict.status != "ok":
        return verdict
    return replace(
        verdict,
        message=f"{verdict.message} But the recorded states do not follow the declared dynamics: "
        f"the replay is off by {check.replay_error:.1%} (RMS), which is more than noise. The cost "
        "is right only as far as the model is; check its parameters and the unit of time.",
    )


def _caveats(solution: Solution, tolerance: float) -> Iterator[str]:
    fit, player = solution.conditions.fit, solution.conditions.player
    program = fit.points.system.program
    fits = {control: fit.regressions[control] for control in player.controls}
    if solution.cone.sampled:
        yield "Q >= 0 was checked at the equilibrium and at sampled states only."
    if any(each.count <= len(each.strengths) for each in fits.values()):
        yield "There are no more samples than policy weights, so noise or a misfit could not show."
    if (share := _share(fit, player, fit.correlated)) > 100 * tolerance:
        yield (
            f"The policy leaves {share:.1%} of the controls (RMS) in a residual that is correlated "
            "in time. No dependence on the state was found in it, so it was taken for noise."
        )
    if fit.uncertainty is not None and not fit.spacing:
        biases = [fit.uncertainty.bias[control.policy] for control in program.controls]
        levels = [
            np.linalg.norm(r.on_data @ b) for r, b in zip(fit.regressions, biases, strict=True)
        ]
        if (share := _share(fit, player, np.array(levels))) > 0.005:
            yield (
                f"The states were not smoothed; if they are noisy, the policy may be biased by "
                f"{share:.1%}, which the intervals do not cover."
            )
    yield from _borrowed_doubt(fit, tolerance)


def _borrowed_doubt(fit: PolicyFit, tolerance: float) -> Iterator[str]:
    players = fit.points.system.program.players
    if others := [repr(p.name) for p in players if _off_basis(fit, p, tolerance)]:
        yield f"It rests on the fitted policy of {', '.join(others)}, which is only approximate."


def judge_paper_member(member: Solution, best: Solution, gap: float, tolerance: float) -> Verdict:
    """The paper's set may hold costs that fail to explain a policy, though ``best`` does."""
    remedy = 'method="nash" returns one that is.'
    weights = member.weights
    positive = (weights[member.conditions.player.controls] > 0).all()
    if not (positive and _confirmed(best, max(gap, member.residual), tolerance)):
        return Verdict(
            "misfit",
            f"The paper's least-norm member solves the HJB equation, but is no cost whose best "
            f"response is the observed policy: it leaves {_figures(member, gap)}. {remedy}",
        )
    message = f"The cost explains the data, with {_figures(member, gap)}."
    if member.cone.margins(weights).min() < -1e-8:
        message += f" This least-norm member is not admissible; {remedy}"
    return Verdict("ok", message)


def judge_estimate(member: Solution, best: Solution, gap: float, tolerance: float) -> Verdict:
    """The estimate of the paper's online law, for a policy that ``best`` explains."""
    figures, allowed = _figures(member, gap), _ARRIVED + 3 * best.allowance
    if member.hjb_residual > allowed:
        advice = " ".join(_borrowed_doubt(best.conditions.fit, tolerance))
        advice = advice or 'Give it more data or other rates, or use law="rls".'
        return Verdict(
            "misfit",
            f"These bases can explain the data, but the learner has not reached the solution set: "
            f"it leaves {figures}. {advice}",
        )
    if not gap <= allowed:
        return Verdict(
            "misfit",
            f"The estimate solves the HJB equation, but its best response is not the observed "
            f"policy: it leaves {figures}. The paper's law does not impose that; "
            'law="rls" does.',
        )
    message = f"The cost explains the data, with {figures}."
    if member.cone.margins(member.weights).min() < -1e-8:
        message += ' Its Q is not positive semidefinite; law="rls" returns one that is.'
    return Verdict("ok", " ".join([message, *_caveats(best, tolerance)]))


def _may_stabilise(fit: PolicyFit) -> bool:
    """Whether the policy, or one within its noise, stabilises the system."""
    errors = [] if fit.uncertainty is None else list(fit.uncertainty.typical_errors(8))
    nearby = [fit.weights + factor * error for error in errors for factor in (-3, 3)]
    return any(stabilises(fit.points, weights) for weights in (fit.weights, *nearby))


def _confirmed(solution: Solution, gap: float, tolerance: float) -> bool:
    return gap <= 3 * tolerance or gap <= 3 * (tolerance + solution.allowance)


def _figures(solution: Solution, gap: float) -> str:
    residual = f"an HJB residual of {solution.hjb_residual:.1e}"
    if np.isfinite(gap):
        return f"a policy gap of {gap:.1e} and {residual}"
    return f"{residual} (no best response was found)"


def _unseen(fit: PolicyFit, player: PlayerLayout) -> bool:
    return any(fit.unseen[control].size for control in player.controls)


def _short_of_rank(fit: PolicyFit, player: PlayerLayout) -> bool:
    return any(fit.regressions[control].unseen.size for control in player.controls)


def _off_basis(fit: PolicyFit, player: PlayerLayout, tolerance: float) -> bool:
    return _share(fit, player, fit.systematic) > tolerance


def _share(fit: PolicyFit, player: PlayerLayout, levels: Array) -> float:
    """The largest of the own controls' ``levels``, relative to its control."""
    return float(max(levels[k] / (fit.regressions[k].size or 1) for k in player.controls))


def _underexcited(fit: PolicyFit, player: PlayerLayout) -> Verdict:
    points, effects = fit.points, []
    names: dict[str, None] = {}
    for index in player.controls:
        control = points.system.program.controls[index]
        terms = [player.value_basis[column] for column in control.columns]
        rows = points.policy_rows[:, control.policy]
        for direction in fit.unseen[index].T:
            shares = abs(direction) * np.linalg.norm(rows, axis=0)
            clear = np.where(shares > 0.02 * shares.max(), direction, 0)
            names[weighted_sum(clear / clear[np.argmax(abs(clear))], terms, 3).text] = None
        effects.append(rows @ fit.unseen[index])
    # Pivoting picks the states at which the unseen directions show most, and most differently.
    _, order = qr(np.hstack(effects).T, mode="r", pivoting=True)
    starts = points.x[order[: max(effect.shape[1] for effect in effects)]]
    written = ["(" + ", ".join(f"{value:.3g}" for value in start) + ")" for start in starts]
    noise = " above their noise" if not _short_of_rank(fit, player) else ""
    saturated = not any(fit.regressions[index].count for index in player.controls)
    return Verdict(
        "underexcited",
        ("Every sample is at a control limit. " if saturated else "")
        + f"The data do not determine the policy. They do not show{noise} how it responds to "
        f"{_listed(list(names))} in the value function. Record runs from other states, such as "
        f"{_listed(written)}.",
        unseen_directions=tuple(names),
        suggested_starts=starts,
    )


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return "; ".join(items[:_MOST_LISTED]) + more
