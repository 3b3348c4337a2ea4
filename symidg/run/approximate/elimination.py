"""In a large linear-quadratic game, solve for the value weights once, and for all players."""

import math
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array
from symidg.run.approximate.conditions import Evaluated, Nested
from symidg.run.evaluation import WIDE
from symidg.run.inverse.conditions import Conditions
from symidg.run.linear import NEGLIGIBLE, column_sizes
from symidg.run.policy.fit import PolicyFit


@dataclass(frozen=True, eq=False)
class Eliminated(Nested):
    """The value basis meets the HJB equation for every cost term, in the fit's own policy terms."""

    def change(self, error: Array, vectors: Array) -> Array:
        if not error.any():
            return 0 * (self.matrix @ vectors)
        system, x, weights = self.fit.points.system, self.hjb.x, self.fit.weights
        ahead, behind = (
            self.weighted(system("hjb_rows", x, weights + sign * error)[:, self.layout.hjb])
            for sign in (1, -1)
        )
        costs, rates = np.split((ahead - behind) / 2, [self.layout.value_weights.start], axis=1)
        rows = np.pad(costs, ((0, 0), (0, self.added))) + rates @ self._values
        return np.asarray((rows + self._stationarity(weights + error) - self._observed) @ vectors)


def smallest_conditions(fit: PolicyFit) -> list[Conditions]:
    """``Conditions.of``, but without the value weights where those are many and can go."""
    points, program = fit.points, fit.points.system.program
    quadratic = math.comb(len(program.input_names) + 1, 2)
    wide = all(WIDE < len(each.value_basis) <= quadratic for each in program.players)
    if not wide or program.coupled or any(each.size for each in fit.unseen):
        return Conditions.of(fit)
    rows = points.system("hjb_rows", points.x, fit.weights)
    projections = dict(enumerate(points.responses(fit.weights)))
    known: dict[int, tuple[Evaluated, Array]] = {}
    found: list[Conditions] = []
    for index, player in enumerate(program.players):
        if player.hjb.start not in known:
            first = Evaluated.of(points, index, fit.weights, rows)
            left = first.left
            if not (np.linalg.norm(left, axis=0) <= NEGLIGIBLE * column_sizes(first.costs)).all():
                return Conditions.of(fit)
            known[player.hjb.start] = first, left
        first, left = known[player.hjb.start]
        found.append(Eliminated.on(fit, replace(first, index=index), left, projections))
    return found
