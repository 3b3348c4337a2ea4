"""The costs that explain a player equally well."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array, as_vector, frozen, triangular
from symidg.errors import InputError, SolveError, did_you_mean
from symidg.run.costs import Cost, as_cost
from symidg.run.inverse.cone import Cone
from symidg.run.inverse.conic import Region
from symidg.run.linear import NEGLIGIBLE, least_squares


@dataclass(frozen=True, eq=False)
class SolutionSet:
    """The costs that explain a player equally well.

    They are ``point`` plus any combination of ``directions``, as far as the cost stays admissible.
    Vectors are the control, state and value weights joined. Every positive multiple of a member
    explains the player as well; the set holds that scale fixed. ``cost in solution_set`` tests
    membership.

    Attributes:
        names: Of the joined weights: ``R[u1]``, ``Q[x1**2]``, ``V[x1**2]``, …
        point: The member (weights,) that the result holds.
        directions: Orthonormal rows (dimension, weights) that span the set.
    """

    names: tuple[str, ...]
    point: Array
    directions: Array
    #: For each weight, whether no direction changes it by more than noise can.
    _pinned: NDArray[np.bool_]
    #: What turns each weight into its share of the running cost; distances are in those shares.
    _scale: Array
    #: The place of the player's first own control weight.
    _anchor: int
    #: Admissibility over (1, coefficients of the directions).
    _cone: Cone

    @property
    def dimension(self) -> int:
        """The number of free directions; 0 if the cost is unique up to its scale."""
        return len(self.directions)

    @property
    def sampled(self) -> bool:
        """Whether Q ≥ 0 is checked only at the equilibrium and at some states of the domain."""
        return self._cone.sampled

    @cached_property
    def ranges(self) -> Array:
        """Each weight's least and greatest value (weights, 2) over the admissible members.

        Each free weight takes two conic programs.
        """
        region, basis = self._whitened
        ranges = np.column_stack([self.point, self.point])
        for index in np.flatnonzero(~self._pinned):
            self._require(region.centre, "The set has no admissible member")
            size = np.linalg.norm(basis[:, index])
            reach = [sign * region.extreme(sign * basis[:, index] / size) for sign in (-1, 1)]
            ranges[index] += size * np.array(reach)
        return frozen(ranges)

    @property
    def determined(self) -> dict[str, bool]:
        """By name, whether all admissible members agree on a weight."""
        # Where the set only touches the cone, the solver's slack opens it by its square root.
        shares, kinds = abs(self.point * self._scale), np.array([name[0] for name in self.names])
        peers = np.array([shares[kinds == kind].max() for kind in kinds])
        fixed = self._pinned | (np.diff(self.ranges)[:, 0] * self._scale < 1e-4 * peers)
        return dict(zip(self.names, fixed.tolist(), strict=True))

    def distance(self, cost: Any) -> float:
        """How far a cost is from the affine set, admissible or not.

        Args:
            cost: A ``Cost`` at any scale. Its value weights may be left out.

        Returns:
            The distance, relative to the cost's own size.
        """
        return self._locate(cost)[0]

    def contains(self, cost: Any, tolerance: float = 1e-6) -> bool:
        """Test whether a cost is an admissible member.

        Args:
            cost: A ``Cost`` at any scale. Its value weights may be left out.
            tolerance: The greatest ``distance`` of a member. With noisy data, pass one as wide as
                the confidence intervals.

        Returns:
            Whether it is within the tolerance of the set, and admissible.
        """
        distance, coefficients = self._locate(cost)
        if distance > tolerance or coefficients[0] <= 0:
            return False
        return bool(self._cone.margins(coefficients / coefficients[0]).min() >= -tolerance)

    def __contains__(self, cost: Any) -> bool:
        return self.contains(cost)

    def choose(
        self,
        prior: Any = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    ) -> Cost:
        """Pick a member by what is known beforehand.

        Distances weigh each weight by its share of the running cost.

        Args:
            prior: A cost at any scale, or some weights by name; by default ``point``.
            fixed: Weights by name that the member must have, as in ``{"R[u2]": 0.5}``.
            bounds: (low, high) for some weights by name; None is an open end.

        Returns:
            The admissible member that meets those conditions and is nearest to the prior.

        Raises:
            SolveError: No member meets them.
        """
        narrowed = self._with_fixed(fixed or {})
        region, basis = narrowed._whitened
        region = replace(region, bounds=narrowed._bound_rows(bounds or {}, basis))
        wanted = self._prior(prior)
        known = np.isfinite(wanted)
        # Weights without a prior are drawn gently to the point, which makes the answer unique.
        weights = self._scale * np.where(known, 1, 1e-4)
        matrix = (basis * weights).T
        target = weights * (np.where(known, wanted, self.point) - narrowed.point)
        z = np.linalg.lstsq(matrix, target, rcond=None)[0]
        if not region.holds(z):
            centre = self._require(region.centre, "No admissible member meets these conditions")
            found = region.least_squares(matrix, target, region.floors()) if len(z) else None
            z = centre if found is None else found
        return self._cost(narrowed.point + z @ basis)

    def draw(self, count: int, seed: int = 0) -> list[Cost]:
        """Draw admissible members at random, by hit-and-run sampling.

        Args:
            count: How many.
            seed: Of the random numbers.

        Returns:
            Members that lie within three times the point's size of it.
        """
        region, basis = self._whitened
        z = self._require(region.centre, "The set has no admissible member")
        rng = np.random.default_rng(seed)
        start = np.zeros(self.dimension) if region.holds(np.zeros(self.dimension)) else z
        radius = 3 * np.linalg.norm(self.point * self._scale)
        z = start + (z - start) * min(0.5, radius / 2 / (np.linalg.norm(z - start) or 1))
        members = []
        for _ in range(count):
            for _ in range(3 * self.dimension):
                z = _hit_and_run(region, z, start, float(radius), rng)
            members.append(self._cost(self.point + z @ basis))
        return members

    def __repr__(self) -> str:
        return f"<SolutionSet of dimension {self.dimension} in {len(self.names)} weights>"

    @cached_property
    def _to_shares(self) -> Array:
        """Combines the directions into ones that are orthonormal in shares of the cost."""
        return np.linalg.inv(triangular((self.directions * self._scale).T).T)

    @cached_property
    def _whitened(self) -> tuple[Region, Array]:
        """The admissible z, and a basis, orthonormal in shares: members are point + z @ basis."""
        change = self._to_shares
        return Region(
            self._cone.over(_affine(np.zeros(self.dimension), change))
        ), change @ self.directions

    def _cost(self, weights: Array) -> Cost:
        kinds = np.array([name[0] for name in self.names])
        shares = weights * self._scale
        slack = (kinds == "R") & (shares < 0) & (shares > -1e-6 * abs(shares).max())
        return Cost(*(np.where(slack, 0, weights)[kinds == kind] for kind in "RQV"))

    def _index(self, name: str) -> int:
        name = str(name).replace("^", "**")
        if name not in self.names:
            raise InputError(
                f"There is no weight {name!r}; they are named as in {self.names[0]!r} and "
                f"{self.names[-1]!r}.{did_you_mean(name, self.names)}"
            )
        return self.names.index(name)

    def _weights(self, cost: Any) -> Array:
        """A user's cost as joined weights, with or without the value weights."""
        cost = as_cost(cost)
        for name, like in vars(self._cost(self.point)).items():
            if (given := getattr(cost, name)) is not None:
                as_vector(given, len(like), name)
        return cost.weights

    def _locate(self, cost: Any) -> tuple[float, Array]:
        """A cost's distance, and its coefficients in (point, directions)."""
        weights = self._weights(cost)
        span = np.vstack([self.point, self.directions])[:, : len(weights)]
        distances = []
        # Shares do not depend on units, and plain weights keep a cheap term from being overlooked.
        for scale in (1.0, self._scale[: len(weights)]):
            coefficients = least_squares((span * scale).T, weights * scale)
            miss = np.linalg.norm((coefficients @ span - weights) * scale)
            distances.append(miss / (np.linalg.norm(weights * scale) or 1))
        return float(max(distances)), coefficients

    def _prior(self, prior: Any) -> Array:
        wanted = np.full(len(self.names), np.nan)
        if isinstance(prior, Mapping) and "state_weights" not in prior:
            for name, value in prior.items():
                wanted[self._index(name)] = as_vector(value, 1, f"The prior of {name}")[0]
        elif prior is not None:
            weights = self._weights(prior)
            if weights[self._anchor] <= 0:
                raise InputError(
                    f"The prior needs a positive {self.names[self._anchor]} for its scale."
                )
            wanted[: len(weights)] = weights * self.point[self._anchor] / weights[self._anchor]
        return wanted

    def _with_fixed(self, fixed: Mapping[str, float]) -> "SolutionSet":
        if not fixed:
            return self
        wanted = self._prior(fixed)
        at = np.isfinite(wanted)
        change = self._to_shares
        rows = (change @ self.directions * self._scale * ~self._pinned)[:, at].T
        offsets = ((wanted - self.point) * self._scale)[at]
        left, values, right = np.linalg.svd(rows)
        rank = np.count_nonzero(values > 100 * NEGLIGIBLE)
        z = right[:rank].T @ (left[:, :rank].T @ offsets / values[:rank])
        if abs(rows @ z - offsets).max() > 1e-6 * abs(wanted * self._scale)[at].max() + NEGLIGIBLE:
            listed = ", ".join(f"{name} = {self.point[self._index(name)]:.6g}" for name in fixed)
            raise SolveError(
                f"No member has these fixed weights: the data determine or link them. One "
                f"member has {listed}. Fix fewer, or pass them as a prior."
            )
        shift, free = z @ change, right[rank:] @ change
        return replace(
            self,
            point=self.point + shift @ self.directions,
            directions=free @ self.directions,
            _cone=self._cone.over(_affine(shift, free)),
        )

    def _bound_rows(self, bounds: Mapping[str, Any], basis: Array) -> Array:
        rows = []
        for name, sides in bounds.items():
            index = self._index(name)
            if np.shape(sides) != (2,):
                raise InputError(f"The bounds of {name} must be a pair (low, high); None is open.")
            for sign, side in zip((1, -1), sides, strict=True):
                if side is not None and np.isfinite(side):
                    row = np.append(self.point[index] - side, basis[:, index])
                    rows.append(sign * self._scale[index] * row)
        return np.reshape(rows, (-1, len(basis) + 1))

    @staticmethod
    def _require(member: Array | None, complaint: str) -> Array:
        if member is None:
            raise SolveError(f"{complaint}; solution_set.ranges shows what each weight can be.")
        return member


def _affine(shift: Array, basis: Array) -> Array:
    """The matrix that takes (1, z) to (1, shift + z @ basis)."""
    return np.block([[1, shift], [np.zeros((len(basis), 1)), basis]])


def _hit_and_run(
    region: Region, z: Array, centre: Array, radius: float, rng: np.random.Generator
) -> Array:
    """A uniform point of a random chord through z, found by shrinking a bracket round it."""
    direction = rng.standard_normal(len(z))
    direction /= np.linalg.norm(direction)
    bracket = [-2 * radius, 2 * radius]
    floor = min(region.margins(z).min(), 0)
    for _ in range(40):
        step = rng.uniform(bracket[0], bracket[1])
        moved = z + step * direction
        if np.linalg.norm(moved - centre) <= radius and region.holds(moved, floor):
            return moved
        bracket[step > 0] = step
    return z
