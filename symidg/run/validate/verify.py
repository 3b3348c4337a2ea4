"""Check identified costs the other way round: solve the game that they make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array, frozen, nonzero, rms
from symidg.build.system import System
from symidg.errors import SolveError
from symidg.run.costs import Reaction
from symidg.run.data.recording import Part
from symidg.run.forward.game import ForwardGame
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.solution import Solution
from symidg.run.validate.replay import leading_stretches, nsae, replay


@dataclass(frozen=True, eq=False)
class Verification:
    """The game solved with the identified costs, and its runs beside the recorded ones.

    A figure is None if there is no equilibrium, or if it needs a replay and there is none.

    Attributes:
        failure: Why no equilibrium was found, or why the runs could not be replayed; empty if all
            went well.
        policy_weights: The equilibrium's policy (policy terms,), for ``Model.policy``.
        policy_gap: Like each player's ``gap``, for the equilibrium of all the costs; the largest.
        nsae_states: The paper's normalised sum of absolute errors: those of the replayed states,
            each over its peak, summed over all samples. Noise adds to it, and so does an inexact
            model.
        nsae_controls: The same for the controls.
        replayed: How many samples were replayed; 0 without times.
        replay_error: The replayed states' RMS error, relative to their own RMS.
        follows_dynamics: False with the finding ``dynamics``. None if the data cannot tell: there
            is no replay, or it strays by over 25%, as under a disturbance.
    """

    failure: str
    policy_weights: Array | None
    policy_gap: float | None
    nsae_states: float | None
    nsae_controls: float | None
    replayed: int
    replay_error: float | None = None
    follows_dynamics: bool | None = None


def verify_costs(
    solutions: Sequence[Solution], reaction: Reaction, parts: Sequence[Part], smoothing: int
) -> tuple[Verification, list[float]]:
    """The joint check, and each player's gap to its best response.

    Both start from the fitted policy, so that of several equilibria the observed one is found. A
    best response is against the others' fitted policies: one wrong cost does not accuse the rest.
    """
    fit = solutions[0].conditions.fit
    costs = [solution.cost for solution in solutions]
    game = ForwardGame(fit.points, costs)
    gaps = [solution.gap for solution in solutions]
    if not all((each.weights[each.conditions.player.controls] > 0).all() for each in solutions):
        failure = "A player's own control has no positive weight, so it has no best response."
        return Verification(failure, None, None, None, None, 0), gaps
    if game.stabilising(fit.weights):
        for index, solution in enumerate(solutions):
            response = game.solve(fit.weights, [index])
            gaps[index] = (
                _gap(solution.conditions, response.policy) if response.converged else np.inf
            )
        found = game.solve(fit.weights)
    else:
        found = game.solve_unaided()
    if failure := game.equilibrium(found).failure:
        return Verification(failure, None, None, None, None, 0), gaps

    gap = max(_gap(solution.conditions, found.policy) for solution in solutions)
    return replayed(fit.points.system, found.policy, reaction, gap, parts, smoothing), gaps


def replayed(
    system: System,
    policy: Array,
    reaction: Reaction,
    gap: float,
    parts: Sequence[Part],
    smoothing: int,
) -> Verification:
    """Of an equilibrium, which is ``gap`` from the fitted policy."""
    weights = frozen(policy)
    try:
        runs = replay(system, weights, reaction, leading_stretches(system, parts), smoothing)
    except SolveError as error:
        return Verification(str(error), weights, gap, None, None, 0)
    if not runs:
        return Verification("", weights, gap, None, None, 0)
    states = nsae([run.recorded.x for run in runs], [run.x for run in runs])
    controls = nsae([run.recorded.u for run in runs], [run.u for run in runs])
    recorded = np.vstack([run.recorded.x for run in runs])
    sizes = nonzero(rms(recorded - system.equilibrium, axis=0))
    stray = float(rms((np.vstack([run.x for run in runs]) - recorded) / sizes))
    return Verification("", weights, gap, states, controls, len(recorded), stray)


def _gap(conditions: Conditions, policy_weights: Array) -> float:
    controls = conditions.fit.points.system.program.controls
    return conditions.gap([policy_weights[controls[k].policy] for k in conditions.player.controls])
