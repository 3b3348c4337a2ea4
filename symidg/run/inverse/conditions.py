"""One player's HJB and stationarity equations, weighted so that their residual is a policy gap."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symidg.arrays import Array, nonzero, norm
from symidg.derive.program import PlayerLayout
from symidg.run.inverse.hjb import Hjb
from symidg.run.policy.fit import PolicyFit

#: The cached properties that do not depend on ``around``.
_UNWEIGHTED = ("control_sizes", "_own_responses")


@dataclass(frozen=True, eq=False)
class Conditions:
    """Rows that are linear in the joined weights, and all zero for a cost that explains the player.

    The HJB rows are relative to the running cost on the points, and the stationarity rows are in
    control units on the demonstrated states, relative to each control's size.
    """

    fit: PolicyFit
    player: PlayerLayout
    hjb: Hjb
    #: The weights about which the gap is linearised; None before there are any.
    around: Array | None = None
    #: How many terms at the end of the cost basis are not the game's own; see ``extended``.
    added: int = 0
    #: The dimension of the solution set, if it is known from the game's structure.
    dimension: int | None = None

    @classmethod
    def of(cls, fit: PolicyFit) -> list["Conditions"]:
        """For each player."""
        system, players = fit.points.system, fit.points.system.program.players
        on_domain = system("hjb_rows", fit.points.x, fit.weights)
        # Away from the data the policy is unknown, so the equation can be imposed only on them.
        unseen = any(each.size for each in fit.unseen)
        visited = system("hjb_rows", fit.visited, fit.weights) if unseen else None

        def hjb_of(player: PlayerLayout) -> Hjb:
            x, rows = fit.points.x, on_domain[:, player.hjb]
            if visited is not None:
                defined = np.isfinite(visited[:, player.hjb]).all(axis=1)
                x, rows = fit.visited[defined], visited[defined, player.hjb]
            return Hjb(x, rows, on_domain[:, player.hjb], player.value_weights)

        shared = {player.hjb.start: hjb_of(player) for player in players}
        return [cls(fit, player, shared[player.hjb.start]) for player in players]

    def extended(self, player: PlayerLayout, terms: Array) -> "Conditions":
        """On the domain, with ``terms`` at the end of the cost basis, as ``player`` lays it out."""
        at = [self.player.state_weights.stop] * terms.shape[1]
        rows = np.insert(self.on_domain, at, terms, axis=1)
        hjb = Hjb(self.fit.points.x, rows, rows, player.value_weights)
        return Conditions(self.fit, player, hjb, added=len(at))

    @property
    def on_domain(self) -> Array:
        return self.hjb.on_domain

    @cached_property
    def running_cost(self) -> float:
        """The size against which the HJB rows are set; at first, that of one control's effort."""
        if self.around is None:
            return float(self.hjb.term_sizes[self.player.controls[0]]) or 1.0
        return self.cost_of(self.around)

    def cost_of(self, weights: Array) -> float:
        """The running cost's RMS on the domain, without cancellation."""
        rows, controls, states = (
            self.on_domain,
            self.player.control_weights,
            self.player.state_weights,
        )
        effort, state_cost = (
            rows[:, controls] @ weights[controls],
            rows[:, states] @ weights[states],
        )
        return norm(abs(effort) + abs(state_cost)) / math.sqrt(len(rows)) or 1.0

    @cached_property
    def scale(self) -> Array:
        """What turns each weight into its share of the running cost."""
        return nonzero(self.hjb.term_sizes / self.running_cost)

    @property
    def efforts(self) -> Array:
        """The fitted controls less their trims, on the domain."""
        system, x = self.fit.points.system, self.fit.points.x
        return system("policy", x, self.fit.weights) - system.trims(x)

    @cached_property
    def control_sizes(self) -> Array:
        """The RMS of each own control; one that is hardly used is judged against the others."""
        sizes = np.array([self.fit.regressions[control].size for control in self.player.controls])
        return nonzero(np.maximum(sizes, 1e-3 * sizes.max())) * np.sqrt(len(sizes))

    @cached_property
    def matrix(self) -> Array:
        """The rows, of which those of the HJB equation are reduced to a few; see ``lift``."""
        return np.concatenate([self.hjb.reduced / self.running_cost, self._observed])

    def lift(self, reduced: Array) -> Array:
        """From combinations of the columns of ``matrix`` to residuals, of the same lengths."""
        points, count = self.hjb.basis.shape
        lifted = np.empty((points + len(reduced) - count, *reduced.shape[1:]))
        np.matmul(self.hjb.basis, reduced[:count], out=lifted[:points])
        lifted[points:] = reduced[count:]
        return lifted

    def residuals(self, vectors: Array) -> Array:
        """Of all the equations, for weights or columns of them."""
        return self.lift(self.matrix @ vectors)

    @cached_property
    def column_sizes(self) -> Array:
        """The sizes against which rank is judged."""
        return np.hypot(self.scale, np.sqrt(np.square(self._observed).sum(axis=0)))

    @property
    def index(self) -> int:
        """The player's place among all."""
        return self.fit.points.system.program.controls[self.player.controls[0]].player

    @property
    def layout(self) -> PlayerLayout:
        """Of the joined weights, which here are those that the rows multiply."""
        return self.player

    def joined(self, weights: Array) -> Array:
        return weights

    @property
    def joined_scale(self) -> Array:
        return self.scale

    def misfit(self, gap: float, hjb_residual: float) -> float:
        return math.hypot(gap, hjb_residual)

    def change(self, error: Array, vectors: Array) -> Array:
        """How the ``residuals`` change if the policy weights are off by ``error``."""
        if not error.any():
            return 0 * self.residuals(vectors)
        stationarity = self._stationarity(self.fit.weights + error) - self._observed
        hjb = self.weighted(self.hjb_change(error) @ vectors)
        return self._together(hjb, stationarity @ vectors)

    def hjb_change(self, error: Array) -> Array:
        """The first-order change of the HJB rows: for quadratics, a central difference."""
        system, weights = self.fit.points.system, self.fit.weights
        ahead, behind = (system("hjb_rows", self.hjb.x, weights + sign * error) for sign in (1, -1))
        change = (ahead[:, self.player.hjb] - behind[:, self.player.hjb]) / 2
        at = [self.player.state_weights.stop - self.added] * self.added
        return np.insert(change, at, 0, axis=1) if at else change

    def drift_change(self, drift: Array, weights: Array) -> Array:
        """How the ``residuals`` change if the rates gain the state's offset times ``drift``."""
        system = self.fit.points.system
        rates = system.value_rates(self.hjb.x, system.offsets(self.hjb.x) @ drift)[self.index]
        hjb = (
            rates
            @ self.joined(weights)[self.layout.value_weights]
            * (system.program.sample_time or 1)
        )
        return self._together(self.weighted(hjb), np.zeros(len(self._observed)))

    def discount_change(self, weights: Array) -> Array:
        """How the ``residuals`` change with the discount, in continuous time."""
        system, index = self.fit.points.system, self.index
        values: list[Array] = [np.zeros(len(each.value_basis)) for each in system.program.players]
        values[index] = self.joined(weights)[self.layout.value_weights]
        hjb = -system("value", self.hjb.x, np.concatenate(values))[:, index]
        return self._together(self.weighted(hjb), np.zeros(len(self._observed)))

    def about(self, weights: Array | None) -> "Conditions":
        """Linearised ``around`` other weights; None for as they were before any were known."""
        other = replace(self, around=weights)
        # The weight of a lone control is 1, so its rows need no linearising.
        kept = _UNWEIGHTED + ("_observed",) * (len(self.player.controls) == 1)
        vars(other).update((name, vars(self)[name]) for name in kept if name in vars(self))
        return other

    def response(self, weights: Array) -> list[Array]:
        """For each own control, the policy weights that minimise the Hamiltonian."""
        responses = self.responses(self.fit.weights)
        return [
            each @ weights / (weights[k] or 1)
            for k, each in zip(self.player.controls, responses, strict=True)
        ]

    def responses(self, policy_weights: Array) -> list[Array]:
        """For each own control, what takes the weights to its own one times its best policy's."""
        coupled = self.fit.points.system.program.coupled
        return self._responses_to(policy_weights) if coupled else self._own_responses

    @cached_property
    def _own_responses(self) -> list[Array]:
        return self._responses_to(self.fit.weights)

    def _responses_to(self, policy_weights: Array) -> list[Array]:
        found, mixed, values = (
            self.fit.points.responses(policy_weights),
            self.player.mixed,
            self.player.value_weights,
        )
        end = values.start - self.added
        responses = [np.zeros((len(found[k]), values.stop)) for k in self.player.controls]
        for control, each in zip(self.player.controls, responses, strict=True):
            each[:, end - mixed : end] = found[control][:, :mixed]
            each[:, values] = found[control][:, mixed:]
        return responses

    def gap(self, policy: list[Array]) -> float:
        """The distance from the fitted policy to other weights of the own controls."""
        controls = self.fit.points.system.program.controls
        misses = [
            self.fit.regressions[k].on_data
            @ (weights - self.fit.weights[controls[k].policy])
            / size
            for k, weights, size in zip(
                self.player.controls, policy, self.control_sizes, strict=True
            )
        ]
        return math.hypot(*map(norm, misses))

    def weighted(self, rows: Array) -> Array:
        """HJB rows as they stand in the ``residuals``."""
        return self.hjb.stressed(rows) / self.running_cost

    @cached_property
    def _observed(self) -> Array:
        return self._stationarity(self.fit.weights)

    @cached_property
    def own_weights(self) -> Array:
        """The own control weights; at first, those that make the controls cost alike."""
        if self.around is None:
            return (self.control_sizes[0] / self.control_sizes) ** 2
        return self.around[self.player.controls]

    def _together(self, hjb: Array, stationarity: Array) -> Array:
        return np.concatenate([hjb, stationarity])

    def _stationarity(self, policy_weights: Array) -> Array:
        """The rows of θ/R - θ̄ for each own control, with that quotient linearised ``around``."""
        player, fit, blocks = self.player, self.fit, []
        for control, size, effort, response in zip(
            player.controls,
            self.control_sizes,
            self.own_weights,
            self.responses(policy_weights),
            strict=True,
        ):
            observed = policy_weights[fit.points.system.program.controls[control].policy]
            rows = response / effort
            current = observed if self.around is None else rows @ self.around
            rows[:, control] -= current / effort
            rows[:, player.controls[0]] += current - observed
            blocks.append(fit.regressions[control].on_data @ rows / size)
        return np.concatenate(blocks)
