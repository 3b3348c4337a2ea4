"""Choose one admissible cost of an affine set, or the nearest one if the set has none."""

from functools import partial

import numpy as np

from symidg.arrays import Array, frozen, norm
from symidg.run.inverse.affine_set import AffineSet
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.cone import Cone
from symidg.run.inverse.conic import SLACK, Region, admits, shortest_step
from symidg.run.inverse.solution import Solution
from symidg.run.linear import NEGLIGIBLE, least_squares

#: How far the returned member keeps from the cone's edge, as a share of the most that is possible.
_DEPTH = 0.1
#: Shares of a free direction that surely are no noise, and no rounding error.
_CLEAR, _FAINT = 1e-3, 1e-7
#: Margins at which Q is positive by more than rounding error.
_INSIDE = frozen([0, -SLACK, 1e-12])


def admissible_member(
    conditions: Conditions,
    affine: AffineSet,
    cone: Cone,
    hessians: Array,
    prior: Array | None,
    fixed: dict[int, float],
) -> Solution:
    """The one nearest to ``prior``; without one, the plainest."""

    def choose(point: Array) -> Array | None:
        if not len(affine.free):
            return point if admits(cone, point) else None
        region, sizes = Region(cone.over(np.vstack([point, affine.free]))), conditions.column_sizes
        if prior is None:
            towards = partial(plainest, conditions, hessians, point, affine.free)
            # Only exact data can be trusted along a direction that hardly makes a cost plainer.
            if not conditions.fit.uncertainty and region.holds(far := towards(_FAINT), _INSIDE):
                return point + far @ affine.free
            z = region.nearest(towards(), _DEPTH)
        else:
            z = region.nearest(
                np.linalg.lstsq((affine.free * sizes).T, (prior - point) * sizes, None)[0]
            )
        return None if z is None else point + z @ affine.free

    weights = choose(affine.point)
    constrained = weights is None
    if weights is None:
        weights = _nearest_admissible(affine, cone, fixed)
        chosen = choose(weights) if len(affine.free) else None
        weights = weights if chosen is None else chosen
    weights = _polished(weights, conditions, affine, cone)
    for index, value in fixed.items():
        weights[index] = value
    return Solution(conditions, affine, cone, weights, constrained)


def _polished(weights: Array, conditions: Conditions, affine: AffineSet, cone: Cone) -> Array:
    """The weights without the solver's slack: on the cone's edge where they are next to it."""
    player, scale = conditions.player, conditions.scale
    if len(affine.free) and (edge := cone.cross.any(axis=0) & (weights * scale < 1e-6)).any():
        rows = (affine.free * scale)[:, edge].T
        step = np.linalg.pinv(rows, rcond=1e-6) @ (weights * scale)[edge]
        moved = weights - step @ affine.free
        if norm(step) < 1e-4 and cone.positivity(moved) >= min(cone.positivity(weights), 0):
            weights = moved
    shares = abs(weights) * scale
    weights = np.where(shares < 1e-14 * shares.max(), 0.0, weights)  # rounding error
    for signed in player.controls if player.free_signs else range(player.control_weights.stop):
        weights[signed] = max(weights[signed], 0)
    if (deficit := -cone.positivity(weights)) > 0:
        # The state weights that come nearest to a sum of squares lift Q everywhere.
        size = cone.curvature.shape[1]
        squares = np.eye(size).ravel()
        lift = least_squares(cone.curvature.reshape(len(weights), size * size).T, squares)
        if (rise := cone.positivity(lift)) > 1e-3:
            weights = weights + deficit / rise * lift
    return weights


def _nearest_admissible(affine: AffineSet, cone: Cone, fixed: dict[int, float]) -> Array:
    """Leave the affine set, at the least residual, for the cone."""
    if not len(affine.free):
        steps = affine.firm / affine.values[:, None]  # each adds 1 to the residual
        if (z := shortest_step(cone, affine.point, steps)) is not None:
            return affine.point + z @ steps
    basis = np.vstack([affine.firm, affine.free])
    # Along free directions any pull keeps the answer finite; this one does not add to the residual.
    values = np.append(affine.values, np.full(len(affine.free), NEGLIGIBLE))
    z = Region(cone.over(np.vstack([affine.point, basis]))).least_squares(
        np.diag(values), 0 * values
    )
    if z is not None:
        return affine.point + z @ basis
    # Effort alone is always admissible; the status will say that it explains nothing.
    return np.where(
        cone.own.any(axis=0), 1.0, [fixed.get(i, 0.0) for i in range(len(affine.point))]
    )


def plainest(
    conditions: Conditions, hessians: Array, point: Array, free: Array, least: float = _CLEAR
) -> Array:
    """The coefficients of the free directions that give the cost that a person would write down.

    In order: Q of squares alone; no cross weights and equal own ones; the smallest Q. A direction
    serves one of these aims if it moves it by that ``least`` share.
    """
    if not len(free):
        return np.empty(0)
    player, scale = conditions.player, conditions.scale
    cost_rows = conditions.on_domain[:, player.state_weights]
    diagonals = hessians.diagonal(axis1=1, axis2=2)[:, : len(conditions.fit.points.reach)]
    halves = np.where(np.isfinite(diagonals), diagonals / 2, 0)
    curved = np.flatnonzero(halves.any(axis=1))
    cost_rows, squares = cost_rows[:, curved], conditions.fit.points.offsets**2 @ halves[curved].T
    plain = curved[abs(cost_rows - squares).max(axis=0) <= 1e-10 * abs(cost_rows).max(axis=0)]
    indices = np.arange(player.size)
    wanted = np.array([index in player.controls for index in range(player.size)], float)
    z, rest, shares = np.zeros(len(free)), np.eye(len(free)), free * scale
    for group in (
        np.delete(indices[player.state_weights], plain),
        indices[player.control_weights],
        indices,
    ):
        if len(rest) and len(group):
            rows = rest @ shares[:, group]
            left, values, right = np.linalg.svd(rows.T, full_matrices=len(group) < len(rest))
            rank = np.count_nonzero(values > least * abs(shares).max())
            miss = ((wanted - point - z @ free) * scale)[group]
            z += (left[:, :rank].T @ miss / values[:rank]) @ right[:rank] @ rest
            rest = right[rank:] @ rest
    return z
