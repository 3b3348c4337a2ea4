"""From a fitted policy to a result: the costs, their sets and intervals, and each status."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from types import MappingProxyType

import numpy as np

from symidg.arrays import Array, frozen
from symidg.derive.program import CostTerms
from symidg.emit.learner_layout import DOUBLE
from symidg.errors import InputError
from symidg.run.approximate.elimination import smallest_conditions
from symidg.run.approximate.search import settle
from symidg.run.costs import Reaction
from symidg.run.data.recording import Part
from symidg.run.forward.stability import check_equilibrium
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.missing_terms import find_missing_terms
from symidg.run.inverse.nash import solve_nash_costs
from symidg.run.inverse.paper import solve_paper_costs
from symidg.run.inverse.solution import Solution
from symidg.run.policy.delay import declared_delays
from symidg.run.policy.description import describe_policies
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.fitting import Evidence
from symidg.run.results.players import player_result
from symidg.run.results.result import PlayerResult, Result
from symidg.run.validate.basis_tests import Basis, value_bases
from symidg.run.validate.cost_tests import CostTest, figures, paper_findings
from symidg.run.validate.diagnosis import Verdict, instability, judge
from symidg.run.validate.findings import Cause
from symidg.run.validate.plant_tests import plant_causes
from symidg.run.validate.policy_tests import policy_causes
from symidg.run.validate.rank import with_structural_rank
from symidg.run.validate.undetermined import PlantDoubt, hidden_delays, late_starts
from symidg.run.validate.verify import Verification, replayed, verify_costs

#: A relative policy gap or HJB residual below this is no misfit, however clean the data.
TOLERANCE = 1e-4
#: A replay that strays by more than this share of the states confirms nothing.
_STRAYS = 0.25


def checked_tolerance(tolerance: float | None) -> float:
    """None stands for the default."""
    if not (tolerance is None or (isinstance(tolerance, Real) and 0 < tolerance < 1)):
        raise InputError(f"tolerance must be a number between 0 and 1, not {tolerance!r}.")
    return tolerance or TOLERANCE


@dataclass(frozen=True, eq=False)
class Inquiry:
    """How to draw the conclusions."""

    method: str
    tolerance: float
    verify: bool
    samples: int
    #: What the recording shows beyond the fit, and the recording, for verification to replay.
    evidence: Evidence | None = None
    parts: Sequence[Part] = ()
    #: What was found without those.
    causes: Sequence[Cause] = ()
    #: For each player, joined weights to stay near to, in place of the plainest cost.
    priors: Sequence[Array] | None = None
    #: For each player, the joined weights of the paper's online law, to judge as they are.
    estimates: Sequence[Array] | None = None
    #: Where to look for the terms that a cost basis lacks.
    candidates: Callable[[int], CostTerms] | None = None


def conclude(fit: PolicyFit, inquiry: Inquiry) -> Result:
    system, tolerance, evidence = fit.points.system, inquiry.tolerance, inquiry.evidence
    program, hessians = system.program, system.linearisation.cost_hessians
    check_equilibrium(fit.points)
    priors: Sequence[Array | None] = inquiry.priors or [None] * len(program.players)

    def solved(fit: PolicyFit) -> list[Solution]:
        whole = inquiry.priors or inquiry.method == "paper"
        conditions = Conditions.of(fit) if whole else smallest_conditions(fit)
        problems = zip(conditions, hessians, priors, strict=True)
        return [
            solve_nash_costs(each, curvature, tolerance, prior)
            for each, curvature, prior in problems
        ]

    declared, plant = solved(fit), None
    if evidence is not None and program.estimate:
        plant = PlantDoubt.of(declared, evidence.parameters)
        fit, evidence = plant.widen(fit), plant.refitting(evidence)
        declared = solved(fit)
    best = declared = with_structural_rank(declared, tolerance, priors)
    found = settle(declared, evidence, tolerance) if evidence else None
    if found is not None:
        best, fit = list(found.solutions), found.solutions[0].conditions.fit
    members = _paper_members(fit, inquiry) if inquiry.method == "paper" else best
    state_noise = np.zeros(len(program.states)) if evidence is None else evidence.state_noise
    smoothing = DOUBLE.instrument_rows * bool(state_noise.any())

    delays = evidence.delays if evidence else declared_delays(program)
    reaction = Reaction.declared(program)._replace(
        delays=np.array([each.seconds for each in delays])
    )
    if fit.feedforward is not None:
        reaction = reaction._replace(feedforward=fit.feedforward.weights)

    verification, gaps = None, [member.gap for member in members]
    if inquiry.verify and found is not None:  # the iteration has ended at the equilibrium
        last = found.rounds[-1]
        verification = replayed(
            last.system, last.policy, reaction, max(gaps), inquiry.parts, smoothing
        )
    elif inquiry.verify:
        verification, gaps = verify_costs(members, reaction, inquiry.parts, smoothing)
    bases = [Basis()] * len(best)
    if evidence is not None:
        bases = value_bases(declared, found, evidence, tolerance, inquiry.verify)
    causes = list(inquiry.causes)
    if evidence := found.rounds[-1].evidence if found else evidence:
        causes += [
            *policy_causes(fit, evidence, tolerance),
            *plant_causes(fit, evidence, tolerance),
            *hidden_delays(fit, delays),
            *late_starts(fit, evidence),
            *(plant.causes(fit) if plant else ()),
        ]
    tests = [
        CostTest(
            each, curvature, gap if members is best else each.gap, tolerance + basis.slack, basis
        )
        for each, curvature, gap, basis in zip(best, hessians, gaps, bases, strict=True)
    ]

    shown = members[0].conditions.fit
    weights = shown.weights if found is None else found.rounds[-1].in_span
    policies = describe_policies(fit.points, weights, shown.uncertainty, shown.feedforward)
    unstable = cache(partial(instability, best[0].conditions.fit, reaction.by_control(program)))
    players = []
    for index, (member, gap) in enumerate(zip(members, gaps, strict=True)):
        search = partial(_search, tests[index], index, inquiry)
        verdict = judge(index, tests, causes, unstable, search)
        if members is not best and verdict.status == "ok":
            verdict = _of_paper_member(verdict, member, best[index], gap, inquiry)
        own = program.players[index]
        fed = reaction.feedforward[own.fed, own.controls].T
        players.append(
            player_result(member, members is best, gap, verdict, policies, delays[index], fed)
        )
        if found is not None and own.automatic:
            degrees = tuple(each.system.degree for each in found.rounds)
            history = frozen(found.history(index))
            players[-1] = replace(players[-1], degrees=degrees, weights_by_degree=history)
    return Result(
        game=program.name,
        method=inquiry.method,
        states=program.states,
        parameters=MappingProxyType(
            dict(zip(program.parameters, system.parameters.tolist(), strict=True))
        ),
        domain=frozen(fit.points.box.T[: len(program.states)]),
        samples=inquiry.samples,
        policy_weights=frozen(shown.weights if found is None else found.rounds[-1].policy),
        state_noise=frozen(state_noise),
        smoothing=smoothing,
        players=tuple(players),
        verification=verification and _with_dynamics(verification, players),
        corrections=() if evidence is None else evidence.corrections,
        signals=MappingProxyType(
            {
                w.name: tuple(ends)
                for w, ends in zip(
                    program.signals, fit.points.box.T[len(program.states) :].tolist(), strict=True
                )
            }
        ),
        parameter_intervals=MappingProxyType(evidence.parameters.intervals if evidence else {}),
    )


def _paper_members(fit: PolicyFit, inquiry: Inquiry) -> list[Solution]:
    """The paper's offline method takes the policy from plain least squares, with its bias."""
    if inquiry.evidence is not None and fit.uncertainty is not None:
        weights = inquiry.evidence.plain_weights
        doubt = replace(fit.uncertainty, bias=fit.uncertainty.bias + fit.weights - weights)
        fit = replace(fit, weights=weights, uncertainty=doubt)
    pairs = zip(Conditions.of(fit), fit.points.system.linearisation.cost_hessians, strict=True)
    members = [solve_paper_costs(*pair, inquiry.tolerance) for pair in pairs]
    if inquiry.estimates is None:
        return members
    return [replace(each, weights=w) for each, w in zip(members, inquiry.estimates, strict=True)]


def _of_paper_member(
    verdict: Verdict, member: Solution, best: Solution, gap: float, inquiry: Inquiry
) -> Verdict:
    online = inquiry.estimates is not None
    caveats = list(verdict.caveats)
    if member.cone.margins(member.weights).min() < -1e-8:
        option = 'law="rls"' if online else 'method="nash"'
        caveats.append(f"This member is not admissible; {option} returns one that is.")
    opening = f"The cost explains the data, with {figures(member, gap)}."
    found = paper_findings(member, best, gap, inquiry.tolerance, online)
    return replace(verdict, opening=opening, caveats=caveats).adding([*found])


def _search(test: CostTest, index: int, inquiry: Inquiry) -> tuple[tuple[str, ...], bool]:
    if inquiry.candidates is None:
        return (), False
    try:
        candidates = inquiry.candidates(index)
    except InputError:  # there are too many to try
        return (), False
    return find_missing_terms(test.solution, test.hessians, candidates, test.tolerance)


def _with_dynamics(check: Verification, players: Sequence[PlayerResult]) -> Verification:
    """A replay also strays under a disturbance, so only their own test can accuse the dynamics."""
    if any("dynamics" in player.findings for player in players):
        return replace(check, follows_dynamics=False)
    confirmed = check.replay_error is not None and check.replay_error < _STRAYS
    return replace(check, follows_dynamics=True if confirmed else None)
