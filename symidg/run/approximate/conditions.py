"""The conditions on a player's cost weights alone, with its value weights fixed by (H)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from symidg.arrays import Array, nonzero, rms
from symidg.derive.program import PlayerLayout
from symidg.run.collocation import Collocation
from symidg.run.evaluation import PolicyEvaluation
from symidg.run.inverse.conditions import Conditions
from symidg.run.inverse.hjb import Hjb
from symidg.run.policy.fit import PolicyFit


@dataclass(frozen=True, eq=False)
class Evaluated:
    """One player's HJB equation under a given policy, solved once for each term of the cost."""

    points: Collocation
    index: int
    policy: Array
    #: The cost's terms and the value basis's rates at the points.
    costs: Array
    rates: Array
    solver: PolicyEvaluation
    #: (value basis, cost terms): the value weights are linear in the cost weights.
    values: Array

    @classmethod
    def of(
        cls, points: Collocation, index: int, policy: Array, rows: Array, guess: Array | None = None
    ) -> "Evaluated":
        """``rows`` are the HJB rows. The cost weights of a ``guess`` say where those count most."""
        player = points.system.program.players[index]
        costs, rates = np.split(rows[:, player.hjb], [player.value_weights.start], axis=1)
        sizes = np.ones(len(rows)) if guess is None else abs(costs) @ abs(guess)
        solver = PolicyEvaluation(rates, sizes)
        return cls(points, index, policy, costs, rates, solver, solver.values(costs))

    @property
    def left(self) -> Array:
        """What the value basis leaves of the equation, for each cost term."""
        return np.asarray(self.costs + self.rates @ self.values)

    @cached_property
    def responses(self) -> Mapping[int, Array]:
        """For each own control, likewise its weight times its best policy weights."""
        player = self.points.system.program.players[self.index]
        if not player.mixed:
            return dict.fromkeys(player.controls, self.values)
        found, before = self.points.responses(self.policy), self.values.shape[1] - player.mixed
        return {
            k: self.values + np.pad(found[k][:, : player.mixed], ((0, 0), (before, 0)))
            for k in player.controls
        }

    @cached_property
    def crossed(self) -> Mapping[int, Array]:
        """For each control of another player, how (H) changes with it (points, cost terms)."""
        system, x = self.points.system, self.points.x
        effort, found = system("policy", x, self.policy) - system.trims(x), {}
        for control in range(len(system.trim)):
            if control not in system.program.players[self.index].controls:
                pushed, plain = (
                    system.rates(x, system.trim + 0 * effort + push)
                    for push in (np.eye(len(system.trim))[control], 0)
                )
                found[control] = system.value_rates(x, pushed - plain)[self.index] @ self.values
                found[control][:, control] += 2 * effort[:, control]
                if system.program.players[self.index].mixed:
                    slopes = system.cost_slopes(x, system.trims(x) + effort, control)
                    found[control][:, effort.shape[1] :] += slopes[self.index]
        return found


@dataclass(frozen=True, eq=False)
class Nested(Conditions):
    """Only (S) is left, on the demonstrated states. ``player`` has no value weights here.

    ``fit`` is in a few combinations of the policy's terms, and ``hjb`` holds what the basis leaves
    of (H), which is an error of approximation and no misfit.
    """

    evaluated: Evaluated = field(kw_only=True)
    #: For each own control, what takes θ/R to the weights of those combinations.
    projections: Mapping[int, Array] = field(kw_only=True)

    @classmethod
    def on(
        cls, fit: PolicyFit, evaluated: Evaluated, left: Array, projections: Mapping[int, Array]
    ) -> Self:
        """``left`` is that of ``evaluated``, which may serve several players."""
        player = evaluated.points.system.program.players[evaluated.index]
        none = slice(player.value_weights.start, player.value_weights.start)
        hjb = Hjb(evaluated.points.x, left, evaluated.costs, none)
        own = replace(player, value_weights=none)
        return cls(fit, own, hjb, evaluated=evaluated, projections=projections)

    @property
    def layout(self) -> PlayerLayout:
        return self.evaluated.points.system.program.players[self.evaluated.index]

    def joined(self, weights: Array) -> Array:
        return np.concatenate([weights, weights @ self._values.T], axis=-1)

    @cached_property
    def joined_scale(self) -> Array:
        return np.append(self.scale, nonzero(rms(self.evaluated.rates, axis=0) / self.running_cost))

    def extended(self, player: PlayerLayout, terms: Array) -> "Nested":
        left = terms + self.evaluated.rates @ self.evaluated.solver.values(terms)
        rows, on_domain = np.hstack([self.hjb.rows, left]), np.hstack([self.on_domain, terms])
        hjb = Hjb(self.hjb.x, rows, on_domain, player.value_weights)
        return replace(self, player=player, hjb=hjb, around=None, added=terms.shape[1])

    def responses(self, policy_weights: Array) -> list[Array]:
        own, added = self.evaluated.responses, self._values[:, self.evaluated.values.shape[1] :]
        return [self.projections[k] @ np.hstack([own[k], added]) for k in self.player.controls]

    @property
    def efforts(self) -> Array:
        system, x = self.evaluated.points.system, self.hjb.x
        return system("policy", x, self.evaluated.policy) - system.trims(x)

    def misfit(self, gap: float, hjb_residual: float) -> float:
        return gap

    def hjb_change(self, error: Array) -> Array:
        """The own policy minimises the Hamiltonian, so to first order only the others' count."""
        change = np.zeros(self.hjb.rows.shape)
        for control, rows in self.evaluated.crossed.items():
            place = self.fit.points.system.program.controls[control].policy
            change[:, : rows.shape[1]] += (
                rows * (self.fit.points.policy_rows[:, place] @ error[place])[:, None]
            )
        return change

    def weighted(self, rows: Array) -> Array:
        return self._influence @ rows

    def _together(self, hjb: Array, stationarity: Array) -> Array:
        return hjb + stationarity

    @cached_property
    def matrix(self) -> Array:
        return self._observed

    def lift(self, reduced: Array) -> Array:
        return reduced

    @cached_property
    def _values(self) -> Array:
        return self.evaluated.solver.values(self.on_domain) if self.added else self.evaluated.values

    @cached_property
    def _influence(self) -> Array:
        """What a running cost at the points adds to the residual."""
        parts = zip(self.player.controls, self.control_sizes, self.own_weights, strict=True)
        rows = [
            self.fit.regressions[k].on_data @ self.projections[k] / (size * effort)
            for k, size, effort in parts
        ]
        return self.evaluated.solver.influence(np.vstack(rows))
