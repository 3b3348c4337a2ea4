"""Check identified costs the other way round: solve the game that they make."""

from collections.abc import Sequence

import numpy as np

from symidg.arrays import Array, frozen, nonzero, rms
from symidg.errors import SolveError
from symidg.run.data import Part
from symidg.run.equations import Equations
from symidg.run.forward import ForwardGame
from symidg.run.nash import Solution
from symidg.run.noise import roughness
from symidg.run.replay import leading_stretches, nsae, replay
from symidg.run.result import Verification


def verify_costs(
    solutions: Sequence[Solution], parts: Sequence[Part]
) -> tuple[Verification, list[float | None]]:
    """The joint check, and each player's gap to its best response (None if it was not tried).

    Both start from the fitted policy, so that of several equilibria the observed one is found. A
    best response is against the others' fitted policies: one wrong cost does not accuse the rest.
    """
    fit = solutions[0].equations.fit
    costs = [solution.cost for solution in solutions]
    game = ForwardGame(fit.probes, costs)
    gaps: list[float | None] = [None] * len(solutions)
    if game.stabilising(fit.weights):
        for index, solution in enumerate(solutions):
            response = game.solve(fit.weights, [index])
            gaps[index] = (
                _gap(solution.equations, response.policy) if response.converged else np.inf
            )
        found = game.solve(fit.weights)
    else:
        found = game.solve_unaided()
    if failure := game.equilibrium(found).failure:
        return Verification(failure, None, None, None, None, 0), gaps

    weights = frozen(found.policy)
    gap = max(_gap(solution.equations, weights) for solution in solutions)
    try:
        runs = replay(fit.probes.system, weights, leading_stretches(parts), fit.spacing)
    except SolveError as error:
        return Verification(str(error), weights, gap, None, None, 0), gaps
    if not runs:
        return Verification("", weights, gap, None, None, 0), gaps
    states = nsae([run.recorded.x for run in runs], [run.x for run in runs])
    controls = nsae([run.recorded.u for run in runs], [run.u for run in runs])
    recorded = np.vstack([run.recorded.x for run in runs])
    sizes = nonzero(rms(recorded - fit.probes.system.equilibrium, axis=0))
    stray = float(rms((np.vstack([run.x for run in runs]) - recorded) / sizes))
    noise = float(rms(roughness([run.recorded.x for run in runs]) / sizes))
    # Coloured noise on the states is smooth, but it shows in the policy's residual.
    unexplained = max(each.residual / (each.size or 1) for each in fit.regressions)
    follows = stray <= 1e-3 + 2 * (noise + unexplained) + 5 * gap
    return Verification("", weights, gap, states, controls, len(recorded), stray, follows), gaps


def _gap(equations: Equations, policy_weights: Array) -> float:
    controls = equations.fit.probes.system.program.controls
    return equations.gap([policy_weights[controls[k].policy] for k in equations.player.controls])
