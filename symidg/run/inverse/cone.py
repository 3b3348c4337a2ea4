"""Admissibility as a convex cone: own control weights > 0, cross weights ≥ 0 and Q ≥ 0."""

from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array, Flags, nonzero
from symidg.derive.program import PlayerLayout
from symidg.run.collocation import Collocation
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
    def never_negative(self) -> Flags:
        """The entries of v that some constraint holds to 0 or more, all by themselves."""
        rows = np.vstack([self.own, self.cross, self.curvature.diagonal(axis1=1, axis2=2).T])
        return np.asarray((rows[np.count_nonzero(rows, axis=1) == 1] > 0).any(axis=0))

    def over(self, basis: Array) -> "Cone":
        """The same cone in z, where v = ``z @ basis``."""
        rows = (self.own @ basis.T, self.cross @ basis.T, self.samples @ basis.T)
        return Cone(*rows, (self.curvature.T @ basis.T).T)

    def margins(self, v: Array) -> Array:
        """The least own weight, the least cross weight, and how positive Q is."""
        curved = np.linalg.eigvalsh(self.curvature.T @ v).min(initial=np.inf)
        limits = ((self.own, np.inf), (self.cross, np.inf), (self.samples, curved))
        return np.array([(rows @ v).min(initial=most) for rows, most in limits])


def admissible_cone(
    points: Collocation,
    player: PlayerLayout,
    hessians: Array,
    cost_rows: Array,
    scale: Array,
    running_cost: float,
) -> Cone:
    """The cone over a player's joined weights.

    ``cost_rows`` and ``hessians`` are the cost basis at the points and its curvature at the
    equilibrium. ``scale`` turns each weight into its share of the ``running_cost``.
    """
    shares = np.diag(scale)
    others = range(player.control_weights.stop)
    cross = [k for k in others if k not in player.controls and k not in player.ignored]
    sizes = column_sizes(cost_rows)
    if not np.isfinite(hessians).all():
        hessians = np.zeros_like(hessians)
    higher_order = cost_rows - points.products @ hessians.reshape(len(hessians), -1).T / 2
    quadratic = (np.linalg.norm(higher_order, axis=0) < 1e-10 * sizes).all()

    samples = np.zeros((0 if quadratic else len(cost_rows), player.size))
    if not quadratic:
        # Each state's Q is judged against the size that the basis has there.
        local = np.linalg.norm(cost_rows / sizes, axis=1, keepdims=True)
        samples[:, player.state_weights] = cost_rows / nonzero(
            local * np.sqrt(len(cost_rows)) * running_cost
        )
    curved = np.flatnonzero(hessians.any(axis=(0, 1)))
    curvature = np.zeros((player.size, len(curved), len(curved)))
    reach = points.reach[curved]
    curvature[player.state_weights] = (
        hessians[:, curved][:, :, curved] * np.outer(reach, reach) / (2 * running_cost)
    )
    return Cone(shares[player.controls], shares[cross], samples[samples.any(axis=1)], curvature)
