"""Admissibility as a convex cone: own control weights > 0, cross weights ≥ 0 and Q ≥ 0.

Where cost terms hold controls, Q stands for the whole running cost. With free signs, it stands for
the Hamiltonian's Hessian in the own controls, and the cross weights are free.
"""

from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array, Flags, nonzero
from symidg.run.inverse.conditions import Conditions
from symidg.run.linear import column_sizes

#: So many points tell whether a term is quadratic.
_SOME = 512


@dataclass(frozen=True, eq=False)
class Cone:
    """Linear functions of a vector v, each scaled to be about 1 where it dominates the cost."""

    #: ``rows @ v`` is each own control weight, each cross weight, and Q at some states.
    own: Array
    cross: Array
    samples: Array
    #: ``v @ curvature`` (v, states, states) is Q's Hessian at the equilibrium.
    curvature: Array

    @property
    def sampled(self) -> bool:
        """Whether Q ≥ 0 is checked only at some states, since Q is not quadratic."""
        return bool(len(self.samples))

    @property
    def faces(self) -> Array:
        """Rows that are not negative in the cone, own weights first: a polyhedron round it."""
        diagonal = self.curvature.diagonal(axis1=1, axis2=2).T
        return np.concatenate([self.own, self.cross, diagonal, self.samples])

    @property
    def never_negative(self) -> Flags:
        """The entries of v that some constraint holds to 0 or more, all by themselves."""
        rows = np.vstack([self.own, self.cross, self.curvature.diagonal(axis1=1, axis2=2).T])
        return np.asarray((rows[np.count_nonzero(rows, axis=1) == 1] > 0).any(axis=0))

    def times(self, factor: float) -> "Cone":
        """The same cone, with all margins multiplied."""
        return Cone(
            *(factor * each for each in (self.own, self.cross, self.samples, self.curvature))
        )

    def over(self, basis: Array) -> "Cone":
        """The same cone in z, where v = ``z @ basis``."""
        rows = (self.own @ basis.T, self.cross @ basis.T, self.samples @ basis.T)
        return Cone(*rows, self._curved(basis))

    def margins(self, v: Array) -> Array:
        """The least own weight, the least cross weight, and how positive Q is."""
        curved = np.linalg.eigvalsh(self._curved(v)).min(initial=np.inf)
        limits = ((self.own, np.inf), (self.cross, np.inf), (self.samples, curved))
        return np.array([(rows @ v).min(initial=most) for rows, most in limits])

    def _curved(self, v: Array) -> Array:
        count, *shape = self.curvature.shape
        return (v @ self.curvature.reshape(count, shape[0] ** 2)).reshape(*v.shape[:-1], *shape)


def admissible_cone(conditions: Conditions, hessians: Array) -> Cone:
    """Over a player's joined weights; ``hessians`` are its cost basis's at the equilibrium."""
    player, points, shares = conditions.player, conditions.fit.points, np.diag(conditions.scale)
    if not np.isfinite(hessians).all():
        hessians = np.zeros_like(hessians)
    curvature = _curvature(conditions, hessians)
    if player.free_signs:
        return Cone(shares[player.controls], shares[:0], shares[:0], curvature)

    offsets = points.system.offsets(points.x)
    if hessians.shape[1] > len(points.reach):
        offsets = np.hstack([offsets, conditions.efforts])
    cost_rows, columns = conditions.on_domain[:_SOME, player.state_weights], offsets[:_SOME].T
    products = (columns[:, None] * columns).reshape(-1, len(cost_rows)).T
    higher_order = cost_rows - products @ hessians.reshape(len(hessians), -1).T / 2
    quadratic = (np.linalg.norm(higher_order, axis=0) < 1e-10 * column_sizes(cost_rows)).all()
    samples = np.zeros((0 if quadratic else len(offsets), player.size))
    if not quadratic:
        place = slice(player.state_weights.stop) if player.mixed else player.state_weights
        rows = conditions.on_domain[:, place]
        # Each state's Q is judged against the size that the basis has there.
        local = np.linalg.norm(rows / column_sizes(rows), axis=1, keepdims=True)
        samples[:, place] = rows / nonzero(local * np.sqrt(len(rows)) * conditions.running_cost)
    others = range(player.control_weights.stop)
    cross = [k for k in others if k not in player.controls and k not in player.ignored]
    return Cone(shares[player.controls], shares[cross], samples[samples.any(axis=1)], curvature)


def _curvature(conditions: Conditions, hessians: Array) -> Array:
    """What each weight adds to the matrix that must be semidefinite, in units of the cost."""
    player, points = conditions.player, conditions.fit.points
    near, states, controls = (
        points.system.linearisation,
        len(points.reach),
        player.control_weights.stop,
    )
    own = states + np.array(player.controls)
    curved = np.flatnonzero(hessians.any(axis=(0, 1)))
    if player.free_signs:
        curved = own[: len(own) * points.system.program.coupled]
    curvature, held = np.zeros((player.size, len(curved), len(curved))), curved < hessians.shape[1]
    curvature[player.state_weights][np.ix_(range(len(hessians)), held, held)] = (
        hessians[:, curved[held]][:, :, curved[held]] / 2
    )
    for at in np.flatnonzero(curved >= states):
        curvature[curved[at] - states, at, at] = 1
    if player.free_signs and near.advance is not None:
        pushes, index = near.advance[:, own], conditions.index
        curvature[player.value_weights] = pushes.T @ near.value_hessians[index] @ pushes / 2
    reach = np.append(points.reach, np.sqrt(conditions.scale[:controls] * conditions.running_cost))[
        curved
    ]
    return np.asarray(curvature * np.outer(reach, reach) / conditions.running_cost)
