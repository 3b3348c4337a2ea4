"""The forward problem: the feedback Nash equilibrium of given costs, by policy iteration."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symidg.arrays import Array, as_floats, as_vector
from symidg.build.degrees import ladder
from symidg.build.enriched import at_degree_of
from symidg.build.model import Model, system_of
from symidg.build.system import System
from symidg.errors import InputError, SolveError, SymidgWarning
from symidg.run.blas import one_blas_thread
from symidg.run.collocation import Collocation, domain_box
from symidg.run.costs import Cost, checked_costs
from symidg.run.forward.automatic import solve_automatic
from symidg.run.forward.equilibrium import Equilibrium
from symidg.run.forward.game import ForwardGame
from symidg.run.forward.iteration import Iterate
from symidg.run.forward.linear_game import linearised_start, other_gains
from symidg.run.forward.stability import check_equilibrium, unmoved_mode
from symidg.run.linear import explained_failures

#: A larger relative HJB residual is worth a warning.
_APPROXIMATE = 1e-2
#: With a smaller one, an automatic basis stays quadratic.
_EXACT = 1e-8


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

    Args:
        model: The compiled game.
        costs: ``result.costs``, or a ``Cost`` for each player.
        start: The weights (policy terms,) of a stabilising policy. Of several equilibria, it
            decides which is found. By default it is the policy of the costs' value weights if they
            have some, and else the linearised game's equilibrium.
        domain: (states, 2): the low and the high end of each state, between which the HJB equation
            is imposed. By default the declared one, that of the result, or ±1. With
            ``value_basis="auto"`` it holds the starts of the runs that matter: the equation is
            imposed along those, and the degree rises until the policy settles.
        strict: Whether to raise ``SolveError`` on a failure, and to warn of an HJB residual above
            1%, of a smaller ``region`` and of other equilibria.

    Returns:
        The policy and the value functions, ready to simulate.

    Raises:
        SolveError: No equilibrium was found, and ``strict`` is set.
    """
    system = system_of(model)
    costs = checked_costs(system.program, costs)
    box = domain_box(system, costs.domain) if domain is None else _box(system, domain, costs.domain)
    points = Collocation.of(system, box)
    check_equilibrium(points)
    game, found = _solve(points, costs, start)
    equilibrium = replace(game.equilibrium(found), _reaction=costs.reaction)
    chosen = start is not None or all(cost.value_weights is not None for cost in costs)
    if not (chosen or equilibrium.failure):
        equilibrium = replace(
            equilibrium, other_gains=other_gains(points, costs, equilibrium.gains)
        )
    if not strict:
        return equilibrium
    if complaint := equilibrium.failure:
        raise SolveError(complaint)
    doubts = equilibrium._doubts
    if (worst := equilibrium.hjb_residuals.max()) > _APPROXIMATE:
        automatic = all(player.automatic for player in system.program.players)
        remedy = (
            "Use a smaller domain."
            if automatic
            else 'Use value_basis = "auto" or a smaller domain.'
        )
        doubts.append(
            f"The equilibrium is only approximate: the value bases leave {worst:.1%} of the "
            f"running cost in the HJB equation. {unmoved_mode(points) or remedy}"
        )
    if doubts:
        warnings.warn(" ".join(doubts), SymidgWarning, stacklevel=4)  # past the decorators
    return equilibrium


def _solve(
    points: Collocation, costs: Sequence[Cost], start: ArrayLike | None
) -> tuple[ForwardGame, Iterate]:
    base = system = points.system
    if start is not None:
        system = at_degree_of(base, "policy_weights", [np.size(start)])
    elif len(sizes := [len(c.value_weights) for c in costs if c.value_weights is not None]) == len(
        costs
    ):
        system = at_degree_of(base, "value_weights", sizes)
    game = ForwardGame(replace(points, system=system), costs)
    policy = None if start is None else as_vector(start, system.program.policy_size, "start")
    if policy is not None and not game.stabilising(policy):
        raise InputError(
            "The start does not stabilise the system; leave it out, or choose one that does."
        )
    if system is not base:
        policy = game.stated_policy() if policy is None else policy
        assert policy is not None
        return solve_automatic(points, costs, system, policy) or (
            game,
            Iterate(policy, 0, np.inf, False),
        )
    found = game.solve_unaided() if policy is None else game.solve(policy)
    grows = any(player.automatic for player in base.program.players) and ladder(base)
    if not grows or (found.converged and game.equilibrium(found).hjb_residuals.max() < _EXACT):
        return game, found
    policy = linearised_start(points, costs) if policy is None else policy
    return (game.stabilising(policy) and solve_automatic(points, costs, base, policy)) or (
        game,
        found,
    )


def _box(system: System, domain: ArrayLike, extent: Array | None) -> Array:
    """The signals keep the ranges that they would have without it."""
    sides, states = as_floats(domain, "domain"), len(system.equilibrium)
    if sides.shape != (states, 2) or not (np.isfinite(sides).all() and (np.diff(sides) > 0).all()):
        raise InputError(f"domain must hold finite (low, high) for each of the {states} states.")
    return np.hstack([sides.T, domain_box(system, extent)[:, states:]])
