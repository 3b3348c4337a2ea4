"""The method of Karg, Varga and Hohmann: the least-norm solution of the HJB equation alone."""

from dataclasses import replace

import numpy as np

from symidg.arrays import Array
from symidg.run.equations import Equations
from symidg.run.linear import column_sizes, orthonormal_rows
from symidg.run.nash import Solution, cone_of
from symidg.run.plane import solve_plane


def solve_paper_costs(equations: Equations, hessians: Array, tolerance: float) -> Solution:
    """At full rank the reduced value weights fix the scale (case 1).

    Otherwise the equation is homogeneous, and its least-norm solution would be zero (case 2); the
    player's first own control weight is then held at 1.
    """
    player = equations.player
    fixed = _reduced_value_weights(equations) or {player.controls[0]: 1.0}
    fixed |= dict.fromkeys(player.ignored, 0.0)
    sizes = column_sizes(equations.on_domain) * np.sqrt(len(equations.x) / len(equations.on_domain))

    def change(error: Array, vectors: Array) -> Array:
        return equations.hjb_change(error) @ vectors

    plane = solve_plane(equations.hjb, sizes, fixed, tolerance, change, equations.fit.uncertainty)
    free = orthonormal_rows(plane.free)
    weights = plane.point - free @ plane.point @ free
    return Solution(
        equations, plane, cone_of(replace(equations, around=weights), hessians), weights
    )


def _reduced_value_weights(equations: Equations) -> dict[int, float]:
    """θ^(r), the mean of the controls' normalised policy weights; empty unless rank is full."""
    player, fit = equations.player, equations.fit
    normalised = []
    for index in player.controls:
        weights = fit.weights[fit.probes.system.program.controls[index].policy]
        rank = len(fit.regressions[index].strengths)
        if rank < len(player.reduced) or fit.unseen[index].size or not weights.any():
            return {}
        normalised.append(weights / np.linalg.norm(weights))
    places = [player.value_weights.start + column for column in player.reduced]
    return dict(zip(places, np.mean(normalised, axis=0).tolist(), strict=True))
