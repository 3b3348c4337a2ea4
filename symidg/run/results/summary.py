"""A result in words and equations."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from symidg.derive.program import Term
from symidg.kernel.wording import rounded
from symidg.run.formulas import Formula, as_latex, indexed, is_long, number, significant
from symidg.run.validate.verify import Verification

if TYPE_CHECKING:
    from symidg.run.results.result import PlayerResult, Result

_MOST_LISTED = 12


def equations(result: Result, index: int) -> list[Formula]:
    """Q_i, each R_ij, V_i and the policy of one player."""
    player = result.players[index]
    ends = np.cumsum([len(player.control_weights), len(player.state_weights)])
    _, cost_sizes, value_sizes = np.split(player.solution_set._scale, ends)
    weights = iter(player.control_weights)
    efforts = []
    for other, each in enumerate(result.players):
        diagonal = [number(next(weights)) for _ in each.policies]
        matrix = diagonal[0] if len(diagonal) == 1 else _diagonal(diagonal)
        efforts.append(Formula(indexed("R", index, other), np.ones(1), [matrix]))
    return [
        Formula(
            indexed("Q", index), significant(player.state_weights, cost_sizes), player.cost_basis
        ),
        *efforts,
        Formula(
            indexed("V", index),
            significant(player.value_weights, value_sizes),
            player.value_basis,
            bool(player.degrees),
        ),
        *(policy.formula for policy in player.policies),
    ]


def result_as_text(result: Result) -> str:
    lines = [f"{result.game}: {result.samples} samples, method {result.method}"]
    if result.state_noise.any():
        lines += _wrapped(noise_sentence(result))
    lines += [f"Corrected {each}" for each in result.corrections]
    lines += parameter_sentences(result)
    for index, player in enumerate(result.players):
        lines += ["", f"Player {index + 1}, {player.name}: {player.status}"]
        lines += [
            line for each in equations(result, index) for line in _wrapped(str(each), "  ", 4)
        ]
        lines += [line for each in _remarks(player) for line in _wrapped(each, "  ")]
    if result.verification is not None:
        lines += ["", *_wrapped(verification_sentence(result.verification))]
    return "\n".join(lines)


def result_as_latex(result: Result) -> str:
    lines = []
    for index, player in enumerate(result.players):
        verdict = f": {player.status}, solution set of dimension {player.solution_set.dimension}"
        lines.append(rf"& {player._latex}\text{{{verdict}}}")
        lines += [formula.latex for formula in equations(result, index)]
    return as_latex(lines)


def noise_sentence(result: Result) -> str:
    pairs = zip(result.states, result.state_noise, strict=True)
    levels = ", ".join(f"{state.text} {level:.2g}" for state, level in pairs)
    return f"Noise on the states: {levels}."


def parameter_sentences(result: Result) -> list[str]:
    return [
        f"Estimated {name} = {result.parameters[name]:.5g} +- {(high - low) / 2:.2g}."
        if np.isfinite(high)
        else f"The data do not determine {name}, which is taken as {result.parameters[name]:.5g}."
        for name, (low, high) in result.parameter_intervals.items()
    ]


def delay_sentence(player: PlayerResult) -> str:
    """Empty for a player without one."""
    low, high = player.delay_interval
    if not high:
        return ""
    interval = f" (95% interval: {low:.3g} to {high:.3g} s)" * (low < high)
    return f"It reacts after {player.delay:.3g} s{interval}."


def verification_sentence(check: Verification) -> str:
    if check.policy_gap is None:
        return f"Verification failed. {check.failure}"
    found = (
        f"Verification: the equilibrium of these costs is {check.policy_gap:.1e} from the fitted "
        "policy."
    )
    if check.nsae_states is None:
        return f"{found} {check.failure or 'There were no runs with times to replay.'}"
    return (
        f"{found} Replaying {check.replayed} samples gives an NSAE of {check.nsae_states:.3g} for "
        f"the states and {check.nsae_controls:.3g} for the controls (sums over all samples)."
    )


def freedom_sentence(player: PlayerResult) -> str:
    """What the data leave open. It names no ranges, which take a conic program each."""
    members = player.solution_set
    if not members.dimension:
        return "The cost is unique, up to its scale." if player.status == "ok" else ""
    free = [name for name, pinned in zip(members.names, members._pinned, strict=True) if not pinned]
    return (
        f"This is one member of a solution set of dimension {members.dimension}, along which "
        f"{_listed(free)} may vary."
    )


def _remarks(player: PlayerResult) -> Iterator[str]:
    for policy in player.policies:
        if any(map(is_long, policy.terms)):
            gains = ", ".join(number(gain).text for gain in policy.gain)
            yield f"Near the equilibrium, {policy.control.text} has the gains K = [{gains}]."
    if player.degrees:
        yield "Of the policy, only the linear part is shown."
    if delay := delay_sentence(player):
        yield delay
    if player.findings:
        yield f"Findings: {', '.join(player.findings)}"
    yield player.message
    if freedom := freedom_sentence(player):
        yield freedom
    widths = np.diff(player.intervals)[:, 0] / 2
    largest = abs(player.state_weights).max()
    shown = [
        f"{name} {weight:.4g} +- {width:.2g}"
        for name, weight, width in zip(
            player.solution_set.names, player.cost.weights, widths, strict=True
        )
        if width > 1e-4 * abs(weight) + 1e-9 * largest and not name.startswith("V")
    ]
    if shown and player.status == "ok":
        yield f"95% intervals: {_listed(shown)}"


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_MOST_LISTED]) + (", ..." if len(items) > _MOST_LISTED else "")


def _diagonal(entries: list[Term]) -> Term:
    text, latex = (", ".join(each) for each in zip(*entries, strict=True))
    return Term(f"diag({text})", rf"\operatorname{{diag}}({latex})")


def _wrapped(text: str, indent: str = "", hanging: int = 0) -> list[str]:
    return textwrap.wrap(
        rounded(text),
        100,
        initial_indent=indent,
        subsequent_indent=indent + " " * hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )
