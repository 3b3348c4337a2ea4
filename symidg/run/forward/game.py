"""Policy iteration for a game with known costs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from symidg.arrays import Array, frozen, nonzero, rms, triangular
from symidg.build.enriched import Enriched
from symidg.build.system import System
from symidg.run.collocation import Collocation
from symidg.run.costs import Cost
from symidg.run.evaluation import WIDE, PolicyEvaluation
from symidg.run.forward.equilibrium import Equilibrium
from symidg.run.forward.iteration import Iterate, iterate
from symidg.run.forward.linear_game import linearised_start
from symidg.run.forward.stability import stabilises
from symidg.run.linear import least_squares
from symidg.run.matrices import control_hessian, cost_matrix, value_matrix


class ForwardGame:
    """A game with known costs, on the collocation points of a domain."""

    def __init__(self, points: Collocation, costs: Sequence[Cost]) -> None:
        self._points, self._system, self._costs = points, points.system, costs
        self._latest: dict[tuple[bytes, int], PolicyEvaluation] = {}

    @property
    def system(self) -> System:
        return self._system

    @property
    def states(self) -> Array:
        return self._points.x

    def stabilising(self, policy: Array) -> bool:
        return stabilises(self._points, policy)

    def solve(
        self,
        start: Array,
        players: Sequence[int] | None = None,
        enough: float = 1e-13,
        most: int = 200,
    ) -> Iterate:
        """Iterate the policies of ``players`` (all by default), while the others keep theirs."""
        program = self._system.program
        moving = range(len(program.players)) if players is None else players

        def improve(policy: Array) -> Array:
            return self._respond(
                policy, {index: self._evaluate(policy, index)[0] for index in moving}
            )

        rows = self._points.policy_rows
        metric = block_diag(*(triangular(rows[:, each.policy]) for each in program.controls))
        with np.errstate(over="ignore", invalid="ignore"):
            return iterate(improve, self.stabilising, start, metric, enough, most)

    def stated_policy(self) -> Array | None:
        """The policy of the costs' own value weights; None unless all have some."""
        values = [cost.value_weights for cost in self._costs]
        known = {index: value for index, value in enumerate(values) if value is not None}
        if len(known) < len(values):
            return None
        return self._respond(np.zeros(self._system.program.policy_size), known)

    def solve_unaided(self) -> Iterate:
        start = self.stated_policy()
        if start is not None and self.stabilising(start) and (found := self.solve(start)).converged:
            return found
        start = linearised_start(self._points, self._costs)
        if not self.stabilising(start):
            return Iterate(start, 0, np.inf, False)
        if (found := self.solve(start)).converged:
            return found
        # The linearised policy may fail far from the equilibrium; it can be led there in steps.
        centre, region = self._system.centre, 0.0
        for size in (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0):
            box = centre + size * (self._points.box - centre)
            grown = ForwardGame(Collocation.of(self._system, box), self._costs).solve(start)
            if not grown.converged:
                return replace(found, region=region)
            start, region = grown.policy, size
        return grown

    def equilibrium(self, found: Iterate) -> Equilibrium:
        evaluated = [self._evaluate(found.policy, index) for index in range(len(self._costs))]
        return Equilibrium(
            policy_weights=frozen(found.policy),
            value_weights=tuple(frozen(value) for value, _ in evaluated),
            hjb_residuals=frozen([residual for _, residual in evaluated]),
            converged=found.converged,
            iterations=found.steps,
            change=found.change,
            region=found.region,
            _points=self._points,
            _concave=self._concave([value for value, _ in evaluated]),
        )

    def _evaluate(self, policy: Array, index: int) -> tuple[Array, float]:
        """A player's value weights under the policy, and their relative HJB residual."""
        player, cost = self._system.program.players[index], self._costs[index]
        rows = self._system("hjb_rows", self._points.x, policy)[:, player.hjb]
        if not np.isfinite(rows).all():
            return np.full(len(player.value_basis), np.nan), np.inf
        effort = rows[:, player.control_weights] @ cost.control_weights
        state_cost = rows[:, player.state_weights] @ cost.state_weights
        rates, size = rows[:, player.value_weights], nonzero(rms(abs(effort) + abs(state_cost)))
        if isinstance(self._system, Enriched):
            solver = PolicyEvaluation(rates, abs(effort) + abs(state_cost))
            value = solver.values((effort + state_cost)[:, None])[:, 0]
        else:
            # A marginally stable loop leaves θ open, and then the cost's own value weights decide.
            known = np.zeros(rates.shape[1]) if cost.value_weights is None else cost.value_weights
            left = effort + state_cost + rates @ known
            if rates.shape[1] <= WIDE:
                value = known - least_squares(rates, left)
            elif rms(left) < 1e-12 * size:
                value = known
            else:
                value = known + self._solver(policy, player.hjb, rates).values(left[:, None])[:, 0]
        return value, float(rms(rates @ value + effort + state_cost) / size)

    def _solver(self, policy: Array, place: slice, rates: Array) -> PolicyEvaluation:
        """Players with the same bases share one."""
        if (key := (policy.tobytes(), place.start)) not in self._latest:
            self._latest.clear()
            self._latest[key] = PolicyEvaluation(rates, np.ones(len(rates)))
        return self._latest[key]

    def _respond(self, policy: Array, values: dict[int, Array]) -> Array:
        """The policy, with each of these players minimising its Hamiltonian."""
        if self._system.program.coupled:
            return self._respond_together(policy, values)
        responses, policy = self._points.responses(policy), policy.copy()
        for index, control in enumerate(self._system.program.controls):
            if control.player in values:
                effort = self._costs[control.player].control_weights[index]
                policy[control.policy] = responses[index] @ values[control.player] / effort
        return policy

    def _respond_together(self, policy: Array, values: dict[int, Array]) -> Array:
        """By a Newton step on dH/du, which is exact where the Hamiltonians are quadratic in u."""
        program, policy = self._system.program, policy.copy()
        rows = self._system("stationarity_rows", self._points.x, policy)
        moving = [k for k, control in enumerate(program.controls) if control.player in values]
        hessians = {index: self._hessian(index, value) for index, value in values.items()}
        slopes, matrix = [], []
        for k in moving:
            owner = program.controls[k].player
            cost, first = (
                self._costs[owner],
                len(program.players[owner].cost_basis) - program.players[owner].mixed,
            )
            weights = np.r_[cost.control_weights[k], cost.state_weights[first:], values[owner]]
            slopes.append(rows[:, program.controls[k].stationarity] @ weights)
            matrix.append(2 * hessians[owner][k, moving])
        if not np.isfinite(matrix).all():
            return np.nan * policy
        for k, step in zip(moving, least_squares(np.array(matrix), np.array(slopes)), strict=True):
            policy[program.controls[k].policy] -= self._points.nearest_weights(k, step)
        return policy

    def _hessian(self, index: int, value: Array) -> Array:
        near, cost = self._system.linearisation, self._costs[index]
        running = cost_matrix(near, index, cost.control_weights, cost.state_weights)
        return control_hessian(
            near, running, None if near.advance is None else value_matrix(near, index, value)
        )

    def _concave(self, values: Sequence[Array]) -> tuple[str, ...]:
        """The players for whom the policy is stationary, but no minimum."""
        program = self._system.program
        blocks = {
            player.name: self._hessian(index, value)[np.ix_(player.controls, player.controls)]
            for index, (player, value) in enumerate(zip(program.players, values, strict=True))
            if program.sample_time and np.isfinite(value).all()
        }
        return tuple(name for name, block in blocks.items() if np.linalg.eigvalsh(block)[0] <= 0)
