"""The default method: the admissible costs whose best response is nearest to the fitted policy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symidg.arrays import Array, rms
from symidg.run.cone import Cone, admissible_cone
from symidg.run.conic import Region
from symidg.run.costs import Cost
from symidg.run.equations import Equations
from symidg.run.linear import NEGLIGIBLE, least_squares, whitener
from symidg.run.plane import Plane, solve_plane

#: How far the returned member keeps from the cone's edge, as a share of the most that is possible.
_DEPTH = 0.1


@dataclass(frozen=True, eq=False)
class Solution:
    """A member of a plane of weights, with the equations and the cone that it was found in."""

    equations: Equations
    plane: Plane
    cone: Cone
    weights: Array

    @cached_property
    def cost(self) -> Cost:
        player = self.equations.player
        places = (player.control_weights, player.state_weights, player.value_weights)
        return Cost(*(self.weights[place] for place in places))

    @cached_property
    def noise_changes(self) -> Array:
        """How the residual moves with each component of the policy's error, and with its bias."""
        uncertainty = self.equations.fit.uncertainty
        errors = [] if uncertainty is None else [*uncertainty.components, uncertainty.bias]
        return np.array([self.equations.change(error, self.weights) for error in errors])

    @cached_property
    def allowance(self) -> float:
        """The residual that the data's noise can account for."""
        uncertainty = self.equations.fit.uncertainty
        if uncertainty is None:
            return 0.0
        # The value weights would follow the policy, so what they can absorb does not count.
        absorbing = self.equations.matrix[:, self.equations.player.value_weights]
        absorbing = absorbing @ whitener(absorbing)
        changes = self.noise_changes - self.noise_changes @ absorbing @ absorbing.T
        return uncertainty.norm_bound(changes[:-1]) + 2 * float(np.linalg.norm(changes[-1]))

    @cached_property
    def gap(self) -> float:
        """From the fitted policy to one step of policy improvement, relative to the controls."""
        return self.equations.gap(self.equations.response(self.weights))

    @cached_property
    def hjb_residual(self) -> float:
        """The RMS of the HJB equation, relative to the running cost."""
        return float(rms(self.equations.hjb @ self.weights)) / self.equations.cost_of(self.weights)

    @cached_property
    def residual(self) -> float:
        """The gap and the HJB residual together."""
        return float(np.hypot(self.gap, self.hjb_residual))

    def explains(self, tolerance: float) -> bool:
        """Whether the residual is negligible, or no more than noise can account for."""
        return self.residual <= tolerance or self.residual <= tolerance + self.allowance


def solve_nash_costs(
    equations: Equations, hessians: Array, tolerance: float, prior: Array | None = None
) -> Solution:
    """The admissible member nearest to ``prior``; by default, the one with the plainest cost."""
    best = latest = _solve(equations, hessians, tolerance, prior)
    # Unless the equations hold exactly their weights matter, and those depend on the answer.
    for attempt in range(6 if best.residual > NEGLIGIBLE else 0):
        latest = _solve(replace(equations, around=latest.weights), hessians, tolerance, prior)
        settled = abs(latest.residual - best.residual) < 0.01 * best.residual
        if latest.residual < best.residual or (settled and not attempt):
            best = latest
        if settled:
            break
    return best


def cone_of(equations: Equations, hessians: Array) -> Cone:
    player = equations.player
    cost_rows = equations.on_domain[:, player.state_weights]
    return admissible_cone(
        equations.fit.probes, player, hessians, cost_rows, equations.scale, equations.running_cost
    )


def _solve(
    equations: Equations, hessians: Array, tolerance: float, prior: Array | None
) -> Solution:
    player, sizes = equations.player, equations.column_sizes
    fixed = {player.controls[0]: 1.0} | dict.fromkeys(player.ignored, 0.0)
    uncertainty = equations.fit.uncertainty
    plane = solve_plane(equations.matrix, sizes, fixed, tolerance, equations.change, uncertainty)
    cone = cone_of(equations, hessians)

    def choose(point: Array) -> Array | None:
        region = Region(cone.over(np.vstack([point, plane.free])))
        if prior is None:
            z = region.nearest(_plainest(equations, hessians, point, plane.free), _DEPTH)
        else:
            z = region.nearest(np.linalg.lstsq((plane.free * sizes).T, (prior - point) * sizes)[0])
        return None if z is None else point + z @ plane.free

    weights = choose(plane.point)
    if weights is None:
        weights = _nearest_admissible(plane, cone, fixed)
        chosen = choose(weights)
        weights = weights if chosen is None else chosen
    weights = _polished(weights, equations, plane, cone)
    weights[list(fixed)] = list(fixed.values())
    return Solution(equations, plane, cone, weights)


def _polished(weights: Array, equations: Equations, plane: Plane, cone: Cone) -> Array:
    """The weights without the solver's slack: on the cone's edge where they are next to it."""
    player, scale = equations.player, equations.scale
    cross = np.flatnonzero(cone.cross.any(axis=0))
    edge = cross[weights[cross] * scale[cross] < 1e-6]
    if len(edge) and len(plane.free):
        rows = (plane.free * scale)[:, edge].T
        step = np.linalg.pinv(rows, rtol=1e-6) @ (weights * scale)[edge]
        moved = weights - step @ plane.free
        if np.linalg.norm(step) < 1e-4 and cone.margins(moved)[2] >= min(
            cone.margins(weights)[2], 0
        ):
            weights = moved
    shares = abs(weights) * scale
    weights = np.where(shares < 1e-14 * shares.max(), 0.0, weights)  # rounding error
    weights[player.control_weights] = np.maximum(weights[player.control_weights], 0)
    if (deficit := -cone.margins(weights)[2]) > 0:
        # The state weights that come nearest to a sum of squares lift Q everywhere.
        size = cone.curvature.shape[1]
        squares = np.eye(size).ravel()
        lift = least_squares(cone.curvature.reshape(len(weights), size * size).T, squares)
        if (rise := cone.margins(lift)[2]) > 1e-3:
            weights = weights + deficit / rise * lift
    return weights


def _nearest_admissible(plane: Plane, cone: Cone, fixed: dict[int, float]) -> Array:
    """Leave the plane, at the least residual, for the cone."""
    basis = np.vstack([plane.firm, plane.free])
    # Along free directions any pull keeps the answer finite; this one does not add to the residual.
    values = np.append(plane.values, np.full(len(plane.free), NEGLIGIBLE))
    z = Region(cone.over(np.vstack([plane.point, basis]))).least_squares(
        np.diag(values), 0 * values
    )
    if z is not None:
        return plane.point + z @ basis
    # Effort alone is always admissible; the status will say that it explains nothing.
    return np.where(cone.own.any(axis=0), 1.0, [fixed.get(i, 0.0) for i in range(len(plane.point))])


def _plainest(equations: Equations, hessians: Array, point: Array, free: Array) -> Array:
    """The coefficients of the free directions that give the cost that a person would write down.

    In order: Q of squares alone; no cross weights and equal own ones; the smallest Q.
    """
    if not len(free):
        return np.empty(0)
    player, scale = equations.player, equations.scale
    cost_rows = equations.on_domain[:, player.state_weights]
    diagonals = hessians.diagonal(axis1=1, axis2=2)
    squares = (
        equations.fit.probes.products[:, :: hessians.shape[1] + 1]
        @ np.where(np.isfinite(diagonals), diagonals / 2, 0).T
    )
    plain = abs(cost_rows - squares).max(axis=0) <= 1e-10 * abs(cost_rows).max(axis=0)
    indices = np.arange(player.size)
    state = indices[player.state_weights]
    wanted = np.array([index in player.controls for index in range(player.size)], float)
    z, rest = np.zeros(len(free)), np.eye(len(free))
    for group in (state[~plain], indices[player.control_weights], indices):
        if len(rest) and len(group):
            left, values, right = np.linalg.svd((rest @ free * scale)[:, group].T)
            rank = np.count_nonzero(values > 1e-3 * abs(free * scale).max())
            miss = ((wanted - point - z @ free) * scale)[group]
            z += (left[:, :rank].T @ miss / values[:rank]) @ right[:rank] @ rest
            rest = right[rank:] @ rest
    return z
