"""The forward problem: the feedback Nash equilibrium of given costs, by policy iteration."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from symidg.arrays import Array, as_floats, as_vector, frozen, nonzero, rms, triangular
from symidg.build.model import Model, system_of
from symidg.errors import InputError, SolveError, SymidgWarning
from symidg.run.blas import one_blas_thread
from symidg.run.collocation import Collocation, domain_box
from symidg.run.costs import Cost, checked_costs
from symidg.run.forward.equilibrium import Equilibrium
from symidg.run.forward.iteration import Iterate, iterate
from symidg.run.forward.linear_game import linearised_start
from symidg.run.forward.stability import check_equilibrium, stabilises, unmoved_mode
from symidg.run.linear import explained_failures, least_squares

#: A larger relative HJB residual is worth a warning.
_APPROXIMATE = 1e-2


@one_blas_thread()
@explained_failures()
def solve_nash(
    model: Model,
    costs: Any,
    *,
    start: ArrayLike | None = None,
    domain: ArrayLike | None = None,
    strict: bool = True,
) -> Equilibrium:
    """The stabilising feedback Nash equilibrium, with value functions in the players' bases.

    ``costs`` is ``result.costs``, or a ``Cost`` for each player. A game may have several
    equilibria; the one found depends on the ``start``, a stabilising policy's weights. By default
    that is the policy of the costs' value weights if they have some, and else the linearised game's
    equilibrium. ``domain`` holds (low, high) for each state; by default it is the declared one,
    that of the result, or ±1. A failure raises ``SolveError``, unless ``strict`` is False.
    """
    system = system_of(model)
    costs = checked_costs(system.program, costs)
    box = (
        domain_box(system, costs.domain)
        if domain is None
        else _box(domain, len(system.equilibrium))
    )
    points = Collocation.of(system, box)
    check_equilibrium(points)
    game = ForwardGame(points, costs)
    if start is None:
        found = game.solve_unaided()
    else:
        policy = as_vector(start, system.program.policy_size, "start")
        if not game.stabilising(policy):
            raise InputError(
                "The start does not stabilise the system; leave it out, or choose one that does."
            )
        found = game.solve(policy)
    equilibrium = game.equilibrium(found)
    if strict and (complaint := equilibrium.failure):
        raise SolveError(complaint)
    if strict and (worst := equilibrium.hjb_residuals.max()) > _APPROXIMATE:
        warnings.warn(
            f"The equilibrium is only approximate: the value bases leave {worst:.1%} of the "
            "running cost in the HJB equation. "
            + (unmoved_mode(points) or "Use larger value bases or a smaller domain."),
            SymidgWarning,
            stacklevel=2,
        )
    return equilibrium


def _box(domain: ArrayLike, states: int) -> Array:
    sides = as_floats(domain, "domain")
    if sides.shape != (states, 2) or not (np.isfinite(sides).all() and (np.diff(sides) > 0).all()):
        raise InputError(f"domain must hold finite (low, high) for each of the {states} states.")
    return sides.T


class ForwardGame:
    """A game with known costs, on the collocation points of a domain."""

    def __init__(self, points: Collocation, costs: Sequence[Cost]) -> None:
        self._points, self._system, self._costs = points, points.system, costs

    def stabilising(self, policy: Array) -> bool:
        return stabilises(self._points, policy)

    def solve(self, start: Array, players: Sequence[int] | None = None) -> Iterate:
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
            return iterate(improve, self.stabilising, start, metric)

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
        centre = self._system.equilibrium
        for size in (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0):
            box = centre + size * (self._points.box - centre)
            grown = ForwardGame(Collocation.of(self._system, box), self._costs).solve(start)
            if not grown.converged:
                return found
            start = grown.policy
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
            _points=self._points,
        )

    def _evaluate(self, policy: Array, index: int) -> tuple[Array, float]:
        """A player's value weights under the policy, and their relative HJB residual."""
        player, cost = self._system.program.players[index], self._costs[index]
        rows = self._system("hjb_rows", self._points.x, policy)[:, player.hjb]
        if not np.isfinite(rows).all():
            return np.full(len(player.value_basis), np.nan), np.inf
        effort = rows[:, player.control_weights] @ cost.control_weights
        state_cost = rows[:, player.state_weights] @ cost.state_weights
        rates = rows[:, player.value_weights]
        # A marginally stable loop leaves θ open, and then the cost's own value weights decide.
        known = np.zeros(rates.shape[1]) if cost.value_weights is None else cost.value_weights
        value = known + least_squares(rates, -effort - state_cost - rates @ known)
        size = nonzero(rms(abs(effort) + abs(state_cost)))
        return value, float(rms(rates @ value + effort + state_cost) / size)

    def _respond(self, policy: Array, values: dict[int, Array]) -> Array:
        """The policy, with each of these players minimising its Hamiltonian."""
        policy = policy.copy()
        for index, control in enumerate(self._system.program.controls):
            if control.player in values:
                effort = self._costs[control.player].control_weights[index]
                policy[control.policy] = (
                    self._points.responses[index] @ values[control.player] / effort
                )
        return policy
