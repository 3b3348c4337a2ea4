"""Tell a direction that the game leaves free from one whose effect the noise hides."""

from collections.abc import Sequence
from dataclasses import replace

from symidg.arrays import Array
from symidg.run.approximate.elimination import smallest_conditions
from symidg.run.forward.game import ForwardGame
from symidg.run.inverse.nash import solve_nash_costs
from symidg.run.inverse.solution import Solution


def with_structural_rank(
    solutions: Sequence[Solution], tolerance: float, priors: Sequence[Array | None]
) -> list[Solution]:
    """The equilibrium of the costs has no noise, so its solution sets have the true dimensions.

    Any further direction is determined, if poorly, and its doubt belongs in the intervals.
    """
    fit, found = solutions[0].conditions.fit, list(solutions)
    if not any(each.affine.hidden for each in solutions):
        return found
    game = ForwardGame(fit.points, [each.cost for each in solutions])
    if not (game.stabilising(fit.weights) and (equilibrium := game.solve(fit.weights)).converged):
        return found
    exact = smallest_conditions(replace(fit, weights=equilibrium.policy, uncertainty=None))
    for index, hessians in enumerate(fit.points.system.linearisation.cost_hessians):
        solution = solutions[index]
        if solution.affine.hidden:
            dimension = len(solve_nash_costs(exact[index], hessians, tolerance).affine.free)
            if dimension < len(solution.affine.free):
                known = replace(solution.conditions.about(None), dimension=dimension)
                found[index] = solve_nash_costs(known, hessians, tolerance, priors[index])
    return found
