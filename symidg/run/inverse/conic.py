"""Conic programs over the admissible members of an affine set, solved by Clarabel."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from symidg.arrays import Array
from symidg.run.inverse.cone import Cone
from symidg.run.linear import column_sizes

#: A margin above minus this is zero, up to the solver's accuracy.
SLACK = 1e-9
#: An own control weight keeps at least this share of the cost, since the policy divides by it.
_LEAST_OWN = 1e-7


def admits(cone: Cone, v: Array, least: Array | float = -SLACK) -> bool:
    margins = cone.margins(v)
    return bool(margins[0] > 0 and all(margins >= least))


def shortest_step(cone: Cone, point: Array, steps: Array) -> Array | None:
    """The least z for which ``point + z @ steps`` is in the cone; None where that takes Clarabel.

    The faces of a polyhedron round the cone are met by Lawson and Hanson's least-distance
    programming, which is exact and many times quicker. Unless Q is diagonal, that may not suffice.
    """
    from scipy.optimize import nnls

    faces = cone.faces
    normals, distances = faces @ steps.T, -(faces @ point)
    distances[: len(cone.own)] += _LEAST_OWN
    if not (unit := (distances / column_sizes(normals.T)).max()) > 0:
        return None
    matrix, last = np.concatenate([normals.T, [distances / unit]]), np.zeros(len(steps) + 1)
    matrix, last[-1] = matrix / column_sizes(matrix), 1
    try:
        residual = matrix @ nnls(matrix, last)[0] - last
    except RuntimeError:
        return None
    if not residual[-1] < -1e-6:
        return None
    z = residual[:-1] * (-unit / residual[-1])
    return z if admits(cone, point + z @ steps, -SLACK / 10) else None


@dataclass(frozen=True, eq=False)
class Region:
    """The z for which (1, z) lies in ``cone``, and ``bounds @ (1, z)`` is not negative."""

    cone: Cone
    bounds: Array = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def dimension(self) -> int:
        return self.cone.own.shape[1] - 1

    def margins(self, z: Array) -> Array:
        return self.cone.margins(np.append(1, z))

    def holds(self, z: Array, least: Array | float = -SLACK) -> bool:
        within = not len(self.bounds) or (self.bounds @ np.append(1, z)).min() >= -SLACK
        return bool(within and admits(self.cone, np.append(1, z), least))

    @cached_property
    def centre(self) -> Array | None:
        """A member whose own weights and Q are as positive as they can be; None if none is."""
        inside = self._deepest(np.ones(3), np.zeros(3)) if self.dimension else None
        if inside is None or self.margins(inside).min() < -10 * SLACK:
            # A set that only touches the cone may be too thin for the solver to find.
            return np.zeros(self.dimension) if self.holds(np.zeros(self.dimension)) else None
        if self.margins(inside).min() > 1e-6:
            return inside
        # Some margin cannot be positive, and must not hold the others down.
        floors = np.full(3, min(self.margins(inside).min(), 0) - SLACK / 10)
        deepest = [self._deepest(which, floors) for which in np.eye(3)[[0, 2]]]
        centre = np.mean([inside if z is None else z for z in deepest], axis=0)
        return centre if self.margins(centre)[0] > 0 else None

    def nearest(self, target: Array, depth: float = 0.0) -> Array | None:
        """The member nearest to ``target``, of those with that share of the centre's margins."""
        if self.holds(target, np.array([0, -SLACK, 1e-7 if depth else -SLACK])):
            return target
        if self.centre is None or not self.dimension:
            return self.centre
        floors = self.floors(depth)
        z = self.least_squares(np.eye(self.dimension), target, floors)
        return self.centre if z is None else z

    def extreme(self, direction: Array) -> float:
        """The greatest value of ``direction @ z``, which may be infinite."""
        floors = np.minimum(self.floors(), 0)
        status, z = self._solve(-direction, floors)
        if "DualInfeasible" in status:
            return np.inf
        if "Solved" not in status and not self.holds(z, floors - 1e-6):
            return self._extreme_by_growth(direction, floors)
        value = float(direction @ z)
        # Where no ray is unbounded but a parabola is, the solver just runs off.
        return np.inf if np.linalg.norm(z) > 1e5 and value > 100 else value

    def _extreme_by_growth(self, direction: Array, floors: Array) -> float:
        """For where the solver stalls: within two balls, of which the larger may allow more."""
        values = []
        for radius in (1e3, 1e4):
            ball = np.diag(np.append(1, np.full(self.dimension, 1 / radius)))
            values.append(float(direction @ self._solve(-direction, floors, norm=ball)[1]))
        return max(values) if values[1] - values[0] <= 1e-3 * (1 + abs(values[0])) else np.inf

    def least_squares(
        self, matrix: Array, target: Array, floors: Array | None = None
    ) -> Array | None:
        """The member that minimises ‖matrix @ z - target‖; None if there is none.

        The norm itself is minimised, not its square, which would halve the digits.
        """
        floors = np.array([_LEAST_OWN, 0, 0]) if floors is None else floors
        cost = np.append(np.zeros(self.dimension), 1)
        norm = np.zeros((len(matrix) + 1, self.dimension + 2))
        norm[0, -1], norm[1:, 0], norm[1:, 1:-1] = 1, -target, matrix
        status, z = self._solve(cost, floors, np.zeros(3), norm)
        return z[:-1] if "Solved" in status or self.holds(z[:-1], floors - 10 * SLACK) else None

    def floors(self, depth: float = 0.0) -> Array:
        """Margins that can be met: that share of the centre's, and own weights clear of 0."""
        assert self.centre is not None
        reached = np.minimum(self.margins(self.centre), 1)
        shares = np.array([max(depth, 1e-4), 0, depth])
        return np.where(reached > SLACK, shares * reached, np.minimum(reached, 0) - SLACK / 10)

    def _deepest(self, which: Array, floors: Array) -> Array | None:
        """Maximise t, up to a cap, with the margins at least ``floors + which * t``."""
        cap = np.zeros((1, self.dimension + 2))
        cap[0, [0, -1]] = 0.1, -1
        bounds = _widened(self.bounds, self.dimension + 2)
        cost = np.append(np.zeros(self.dimension), -1)
        capped = replace(self, bounds=np.vstack([bounds, cap]))
        status, z = capped._solve(cost, floors, which)
        return None if "Infeasible" in status or not np.isfinite(z).all() else z[:-1]

    def _solve(
        self, cost: Array, floors: Array, rise: Array | None = None, norm: Array | None = None
    ) -> tuple[str, Array]:
        """Minimise ``cost`` over z, or over (z, t) if the floors ``rise`` with t.

        Few of the sampled states matter, so they are taken in as an answer breaks them.
        """
        samples, some = self.cone.samples, max(2 * self.dimension, 32)
        taken = np.arange(len(samples)) < some
        while 2 * np.count_nonzero(taken) < len(samples):
            fewer = replace(self, cone=replace(self.cone, samples=samples[taken]))
            status, z = fewer._solve_whole(cost, floors, rise, norm)
            if "Solved" not in status:
                break
            least = floors[2] + (0 if rise is None else rise[2] * z[-1])
            margins = np.where(taken, np.inf, samples @ np.append(1, z[: self.dimension]) - least)
            if margins.min() >= -SLACK / 10:
                return status, z
            taken[np.argsort(margins)[: some // 2]] = True
        return self._solve_whole(cost, floors, rise, norm)

    def _solve_whole(
        self, cost: Array, floors: Array, rise: Array | None, norm: Array | None
    ) -> tuple[str, Array]:
        """Each block below is an affine function of the unknowns, as rows over (1, z, t)."""
        import clarabel

        width = len(cost) + 1

        def above(rows: Array, kind: int, unit: Array | float = 1.0) -> Array:
            rows = _widened(rows, width)
            rows[:, 0] -= floors[kind] * unit
            if rise is not None:
                rows[:, -1] -= rise[kind] * unit
            return rows

        cone = self.cone
        linear = [
            above(rows, kind) for kind, rows in enumerate((cone.own, cone.cross, cone.samples))
        ]
        linear.append(_widened(self.bounds, width))
        blocks = [np.vstack(linear)]
        cones = [clarabel.NonnegativeConeT(len(blocks[0]))]
        if size := cone.curvature.shape[1]:
            row, column = np.tril_indices(size)
            entries = cone.curvature[:, row, column] * np.where(row == column, 1, np.sqrt(2))
            blocks.append(above(entries.T, 2, (row == column).astype(float)))
            cones.append(clarabel.PSDTriangleConeT(size))
        if norm is not None:
            blocks.append(norm)
            cones.append(clarabel.SecondOrderConeT(len(norm)))
        stacked = np.vstack(blocks)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        quadratic, matrix = _zeros(len(cost)), _compressed(-stacked[:, 1:])
        solution = clarabel.DefaultSolver(
            quadratic, cost, matrix, stacked[:, 0], cones, settings
        ).solve()
        return str(solution.status), np.array(solution.x)


def _widened(rows: Array, width: int) -> Array:
    wide = np.zeros((len(rows), width))
    wide[:, : rows.shape[1]] = rows
    return wide


def _compressed(dense: Array) -> Any:
    """By columns. SciPy's own conversion takes as long as the solver does on a small problem."""
    from scipy.sparse import csc_matrix

    columns, rows = np.nonzero(dense.T)
    starts = np.searchsorted(columns, np.arange(dense.shape[1] + 1))
    indices = rows.astype(np.int32), starts.astype(np.int32)
    return csc_matrix((dense[rows, columns], *indices), dense.shape)


@cache
def _zeros(size: int) -> Any:
    return _compressed(np.zeros((size, size)))
