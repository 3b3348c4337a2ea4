"""Gather each player's findings, and from them its status, message and intervals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array, rms
from symidg.run.forward.stability import delayed_growth, stabilises
from symidg.run.inverse.solution import Solution
from symidg.run.policy.fit import PolicyFit
from symidg.run.validate.cost_tests import CostTest, Search, figures
from symidg.run.validate.excitation import Lack, lack_of_excitation
from symidg.run.validate.findings import Cause, Finding, Status, in_order, status_of


@dataclass(frozen=True, eq=False)
class Verdict:
    findings: Sequence[Finding]
    #: What is said before the findings, and after them, if the status is ok.
    opening: str = ""
    caveats: Sequence[str] = ()
    missing_terms: tuple[str, ...] = ()
    lack: Lack | None = None
    #: How far each weight may be off for causes that are significant, but too small to be findings.
    tolerated: Array | float = 0.0

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(finding.code for finding in in_order(self.findings)))

    @property
    def status(self) -> Status:
        return status_of(self.codes)

    @property
    def message(self) -> str:
        if self.status != "ok":
            return " ".join(each.message for each in in_order(self.findings))
        said = [each.message for each in in_order(self.findings)]
        opening = [] if "untested" in self.codes else [self.opening]
        return " ".join([*opening, *said, *self.caveats])

    def adding(self, findings: Sequence[Finding]) -> "Verdict":
        """A cost that does not fit cannot also fit untested."""
        joined = [*self.findings, *findings]
        fits = status_of(each.code for each in joined) == "ok"
        return replace(self, findings=[each for each in joined if fits or each.code != "untested"])


def judge(
    index: int,
    tests: Sequence[CostTest],
    causes: Sequence[Cause],
    unstable: Callable[[], Finding | None],
    search: Search,
) -> Verdict:
    """Of one player. A fault of the policy comes first, since no cost can be right then."""
    test, solution = tests[index], tests[index].solution
    fit = solution.conditions.fit
    findings = list(test.basis.findings)
    tolerated = solution.excess + test.basis.error
    for cause in causes:
        if finding := cause.finding(solution, index):
            if not any(each.message.startswith(cause.seen) for each in findings):
                findings.append(finding)
        else:
            tolerated += abs(cause.move(solution))
    lack = lack_of_excitation(solution)
    short_of_rank = any(each.unseen.size for each in fit.regressions)
    if status_of(each.code for each in findings) != "ok" and not short_of_rank:
        return Verdict(findings)
    if lack is not None:
        return Verdict([Finding("excitation", lack.message)], lack=lack)
    if finding := unstable():
        return Verdict([*findings, finding])
    of_cost, missing = test.findings(None if findings else search)
    if not test.fails:
        of_cost += _opposed(index, tests)
    opening = f"The cost explains the data, with {figures(solution, test.gap)}."
    verdict = Verdict(
        findings,
        opening,
        [*filter(None, [test.basis.caveat]), *_caveats(solution), *_borrowed(index, tests, causes)],
        missing,
        tolerated=tolerated,
    )
    return verdict.adding([*of_cost, *_too_few(solution)])


_UNSTABLE = Finding(
    "unstable",
    "The fitted policies do not stabilise the declared dynamics, so they are optimal for no cost. "
    "Check the model, the signs and units of the columns, and whether a control saturates (declare "
    "control_limits). Only with a discount may an optimal loop grow.",
)


_UNSTABLE_WITH_DELAY = Finding(
    "unstable",
    "With their delays, the fitted policies do not stabilise the declared dynamics. Check the "
    "delays. A player that predicts across its delay acts as one without: leave its delay out.",
)


def instability(fit: PolicyFit, delays: Array) -> Finding | None:
    """Of the loop that all players close; ``delays`` has the seconds for each control."""
    system, policies = fit.points.system, _within_noise(fit)
    if not any(stabilises(fit.points, each) for each in policies):
        return _UNSTABLE
    growths = (delayed_growth(system, each, delays) for each in policies)
    if delays.any() and all(growth > system.program.discount / 2 for growth in growths):
        return _UNSTABLE_WITH_DELAY
    return None


def _within_noise(fit: PolicyFit) -> list[Array]:
    """The policy weights, and some that the data cannot tell from them."""
    errors = [] if fit.uncertainty is None else list(fit.uncertainty.sketch().errors)
    nearby = [fit.weights + factor * error for error in errors for factor in (-3, 3)]
    return [fit.weights, *nearby]


def _opposed(index: int, tests: Sequence[CostTest]) -> Iterator[Finding]:
    """In a zero-sum game both players have negative weights, though one may fit without."""
    for test in tests:
        if (
            test is not tests[index]
            and test.maximises
            and not tests[index].solution.conditions.player.free_signs
        ):
            yield Finding(
                "signs",
                f"{test.solution.conditions.player.name!r} acts as an opponent in a zero-sum game "
                "does. This player's weight on that control is then negative, which is not "
                "admissible, so the cost that fits here is probably not its own. "
                'Give both players signs = "free".',
            )


def _too_few(solution: Solution) -> Iterator[Finding]:
    fits = [solution.conditions.fit.regressions[k] for k in solution.conditions.player.controls]
    if any(each.count <= len(each.strengths) for each in fits):
        yield Finding(
            "untested",
            "There are no more samples than policy weights, so noise or a misfit could not show.",
        )


def _borrowed(index: int, tests: Sequence[CostTest], causes: Sequence[Cause]) -> Iterator[str]:
    for other, test in enumerate(tests):
        own = [cause for cause in causes if cause.player == other != index]
        if any(cause.finding(test.solution, other) for cause in own):
            name = test.solution.conditions.player.name
            yield f"It rests on the fitted policy of {name!r}, which is only approximate."


def _caveats(solution: Solution) -> Iterator[str]:
    fit, player = solution.conditions.fit, solution.conditions.player
    if solution.cone.sampled:
        yield "Q >= 0 was checked at the equilibrium and at sampled states only."
    if fit.uncertainty is not None:
        biases = [
            np.linalg.norm(fit.regressions[k].on_data @ fit.uncertainty.bias[control.policy])
            / (fit.regressions[k].size or 1)
            for k, control in enumerate(fit.points.system.program.controls)
            if k in player.controls
        ]
        if (share := float(rms(np.array(biases)))) > 0.005:
            yield (
                f"If the residual comes from noise on the states, the policy may be biased by "
                f"{share:.1%}; the intervals allow for that."
            )
