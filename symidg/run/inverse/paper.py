"""The method of Karg, Varga and Hohmann: the least-norm solution of the HJB equation alone."""

import numpy as np

from symidg.arrays import Array
from symidg.run.inverse.affine_set import solve_affine
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.cone import admissible_cone
from symidg.run.inverse.solution import Solution
from symidg.run.linear import column_sizes, orthonormal_rows


def solve_paper_costs(conditions: Conditions, hessians: Array, tolerance: float) -> Solution:
    """At full rank the reduced value weights fix the scale (case 1).

    Otherwise the equation is homogeneous, and its least-norm solution would be zero (case 2); the
    player's first own control weight is then held at 1.
    """
    player = conditions.player
    fixed = _reduced_value_weights(conditions) or {player.controls[0]: 1.0}
    fixed |= dict.fromkeys(player.ignored, 0.0)
    sizes = column_sizes(conditions.on_domain) * np.sqrt(
        len(conditions.hjb.x) / len(conditions.on_domain)
    )

    def change(error: Array, vectors: Array) -> Array:
        return conditions.hjb_change(error) @ vectors

    affine = solve_affine(
        conditions.hjb.rows, sizes, fixed, tolerance, change, conditions.fit.uncertainty
    )
    free = orthonormal_rows(affine.free)
    weights = affine.point - free @ affine.point @ free
    return Solution(
        conditions, affine, admissible_cone(conditions.about(weights), hessians), weights
    )


def _reduced_value_weights(conditions: Conditions) -> dict[int, float]:
    """θ^(r), the mean of the controls' normalised policy weights; empty unless rank is full."""
    player, fit = conditions.player, conditions.fit
    normalised = []
    for index in player.controls:
        weights = fit.weights[fit.points.system.program.controls[index].policy]
        rank = len(fit.regressions[index].strengths)
        if rank < len(player.reduced) or fit.unseen[index].size or not weights.any():
            return {}
        normalised.append(weights / np.linalg.norm(weights))
    places = [player.value_weights.start + column for column in player.reduced]
    return dict(zip(places, np.mean(normalised, axis=0).tolist(), strict=True))
