"""Admissibility as a convex cone: own control weights > 0, cross weights ≥ 0 and Q ≥ 0.

Where cost terms hold controls, Q stands for the whole running cost. With free signs, it stands for
the Hamiltonian's Hessian in the own controls, and the cross weights are free.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from symidg.arrays import Array, Flags, combined, mixture, nonzero, rms
from symidg.run.inverse.conditions import Conditions
from symidg.run.linear import column_sizes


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
        if factor == 1:
            return self
        rows = (factor * self.own, factor * self.cross, factor * self.samples)
        return Cone(*rows, factor * self.curvature)

    def over(self, basis: Array) -> "Cone":
        """The same cone in z, where v = ``z @ basis``."""
        rows = (self.own @ basis.T, self.cross @ basis.T, self.samples @ basis.T)
        return Cone(*rows, mixture(basis, self.curvature))

    def margins(self, v: Array) -> Array:
        """The least own weight, the least cross weight, and how positive Q is."""
        own, cross = (self.own @ v).tolist(), (self.cross @ v).tolist()
        return np.array([min(own), min(cross, default=np.inf), self.positivity(v)])

    def positivity(self, v: Array) -> float:
        """The least of Q's curvatures, and of its samples."""
        least = np.inf
        if self.curvature.shape[1]:
            least = lapack.dsyevd(mixture(v, self.curvature), compute_v=False)[0][0]
        return float((self.samples @ v).min(initial=least) if self.sampled else least)


def admissible_cone(conditions: Conditions, hessians: Array) -> Cone:
    """Over a player's joined weights; ``hessians`` are its cost basis's at the equilibrium."""
    player, shares = conditions.player, np.diag(conditions.scale)
    if not np.isfinite(hessians).all():
        hessians = np.zeros_like(hessians)
    curvature = _curvature(conditions, hessians)
    if player.free_signs:
        return Cone(shares[player.controls], shares[:0], shares[:0], curvature)

    samples = shares[:0]
    if not _quadratic(conditions, hessians):
        place = slice(player.state_weights.stop) if player.mixed else player.state_weights
        rows = conditions.on_domain[:, place]
        # Each state's Q is judged against the size that the basis has there.
        local = np.linalg.norm(rows / column_sizes(rows), axis=1, keepdims=True)
        samples = np.zeros((len(rows), player.size), order="F")
        samples[:, place] = rows / nonzero(local * np.sqrt(len(rows)) * conditions.running_cost)
        samples = samples if local.all() else samples[local[:, 0] > 0]
    others = range(player.control_weights.stop)
    cross = [k for k in others if k not in player.controls and k not in player.ignored]
    return Cone(shares[player.controls], shares[cross], samples, curvature)


def _quadratic(conditions: Conditions, hessians: Array) -> bool:
    """Whether all cost terms are: then so is a mixture in which no two of them can cancel."""
    points, place = conditions.fit.points, conditions.player.state_weights
    offsets, sizes = points.offsets, conditions.hjb.term_sizes[place]
    if hessians.shape[1] > offsets.shape[1]:
        offsets = np.hstack([offsets, conditions.efforts])
    weights = np.exp(np.cos(np.arange(len(sizes)))) / nonzero(sizes)
    squares = (combined(offsets, mixture(weights, hessians)) * offsets).sum(axis=1)
    return bool(rms(conditions.on_domain[:, place] @ weights - squares / 2) < 1e-10)


def _curvature(conditions: Conditions, hessians: Array) -> Array:
    """What each weight adds to the matrix that must be semidefinite, in units of the cost."""
    player, points = conditions.player, conditions.fit.points
    near, states = points.system.linearisation, len(points.reach)
    controls, size = player.control_weights.stop, hessians.shape[1]
    own = slice(states + player.controls.start, states + player.controls.stop)
    curved = np.flatnonzero(hessians.any(axis=(0, 1)))
    if player.free_signs:
        curved = np.arange(own.start, own.stop if points.system.program.coupled else 0)
    curvature, held = np.zeros((player.size, len(curved), len(curved))), curved[curved < size]
    curvature[player.state_weights, : len(held), : len(held)] = hessians[:, held[:, None], held] / 2
    for at, place in enumerate(curved.tolist()):
        if place >= states:
            curvature[place - states, at, at] = 1
    if player.free_signs and near.advance is not None:
        pushes, index = near.advance[:, own], conditions.index
        curvature[player.value_weights] = pushes.T @ near.value_hessians[index] @ pushes / 2
    efforts = np.sqrt(conditions.scale[:controls] * conditions.running_cost)
    reach = np.concatenate([points.reach, efforts])[curved]
    curvature *= reach[:, None] * (reach / conditions.running_cost)
    return curvature
