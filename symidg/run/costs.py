"""The weights of a cost function, and the ways in which users hand them over."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symidg.arrays import Array, as_floats, as_vector, frozen
from symidg.build.linearisation import Linearisation, linearise
from symidg.build.model import Model, system_of
from symidg.derive.program import Program
from symidg.errors import InputError
from symidg.run.matrices import control_hessian, cost_matrix, weights_of


@dataclass(frozen=True, eq=False, init=False)
class Cost:
    """One player's weights, each in the order of its declared basis.

    Attributes:
        control_weights: α (controls,): the weight of each squared control, the other players'
            included. These are the diagonals of R_i1 … R_iN.
        state_weights: β (terms,): the weights of the cost basis.
        value_weights: θ (terms,): the weights of the value basis; None if they are not known.
    """

    control_weights: Array
    state_weights: Array
    value_weights: Array | None

    def __init__(
        self,
        control_weights: ArrayLike,
        state_weights: ArrayLike,
        value_weights: ArrayLike | None = None,
    ) -> None:
        given = (control_weights, state_weights, value_weights)
        for name, weights in zip(self.__dataclass_fields__, given, strict=True):
            vector = None if weights is None else frozen(np.atleast_1d(as_floats(weights, name)))
            object.__setattr__(self, name, vector)

    @classmethod
    def from_matrices(
        cls,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        N: ArrayLike | None = None,
        *,
        player: int | str = 0,
    ) -> Cost:
        """The cost ``xᵀQx + uᵀRu + 2xᵀNu`` of a player, in the terms of its cost basis.

        Args:
            model: The compiled game.
            Q: (states, states).
            R: Square, over the player's own controls or over all; or a list with a block for each
                player.
            N: (states, own controls) or (states, all controls).
            player: Its name, or its index from 0.

        Returns:
            The cost, without value weights.
        """
        system = system_of(model)
        index = system.program.player_index(player)
        cost = cls(*weights_of(system.program, system.linearisation, index, Q, R, N))
        _check(system.program, index, cost, system.linearisation)
        return cost

    @property
    def weights(self) -> Array:
        """α, β and (if known) θ, joined."""
        return np.concatenate([each for each in vars(self).values() if each is not None])


class Reaction(NamedTuple):
    """What stands between the policies that the costs give and the controls."""

    #: In seconds, for each player.
    delays: Array
    #: (feedforward terms of all players, controls); 0 where they are not the same player's.
    feedforward: Array

    @classmethod
    def declared(cls, program: Program, purpose: str = "") -> Reaction:
        """Without feedforward. For a ``purpose`` that needs them, unknown delays are refused."""
        if purpose and (open_ := [each.name for each in program.players if each.delay is None]):
            raise InputError(
                f'The delay of {open_[0]!r} is "estimate", which {purpose} cannot do. Take the '
                "delay from identify, and write it into the game."
            )
        delays = [player.delay or 0.0 for player in program.players]
        return cls(frozen(delays), np.zeros((program.players[-1].fed.stop, len(program.controls))))

    @classmethod
    def of(cls, delays: Sequence[float], weights: Sequence[Array]) -> Reaction:
        """From each player's ``delay`` and ``feedforward_weights``."""
        from scipy.linalg import block_diag

        return cls(frozen(delays), block_diag(*weights).T)

    def by_control(self, program: Program) -> Array:
        """The delays."""
        return self.delays[[control.player for control in program.controls]]


class Costs(tuple[Cost, ...]):
    """A tuple with a ``Cost`` for each player, from ``Result.costs`` or ``Learner.costs``.

    It carries what ``solve_nash`` and ``export`` need besides the weights. Where costs are passed
    in, a plain list serves too.

    Attributes:
        domain: The low and the high ends (2, states and signals) of the result's domain, or None.
        reaction: The players' delays and feedforward weights, in a form for symidg's own use.
    """

    domain: Array | None
    reaction: Reaction | None

    def __new__(
        cls, costs: Iterable[Cost], domain: Array | None = None, reaction: Reaction | None = None
    ) -> Costs:
        self = super().__new__(cls, costs)
        self.domain, self.reaction = domain, reaction
        return self


def as_cost(given: Any) -> Cost:
    """From a ``Cost``, a player's result, a mapping with those names, or a pair (α, β)."""
    names = list(Cost.__dataclass_fields__)
    if isinstance(given, Mapping) and all(name in given for name in names[:2]):
        return Cost(*map(given.get, names))  # type: ignore[arg-type]
    if all(hasattr(given, name) for name in names):
        return Cost(*(getattr(given, name) for name in names))
    if isinstance(given, Sequence) and len(given) in (2, 3):
        return Cost(*given)
    raise InputError("A cost must be given as Cost(control_weights, state_weights).")


def checked_costs(program: Program, given: Any) -> Costs:
    """One cost for each player of the game, of the right sizes and with positive own weights."""
    given = getattr(given, "costs", given)
    listed = [given] if isinstance(given, Cost) else given
    if not isinstance(listed, Sequence) or len(listed) != len(program.players):
        names = ", ".join(player.name for player in program.players)
        raise InputError(f"The costs must be a list with one Cost for each player: {names}.")
    costs = Costs(map(as_cost, listed), getattr(given, "domain", None))
    # Costs may be tried in a game whose players react otherwise, and then that game decides.
    if (reaction := getattr(given, "reaction", None)) is not None:
        declared = Reaction.declared(program)
        known = [player.delay is not None for player in program.players]
        alike = reaction.feedforward.shape == declared.feedforward.shape
        costs.reaction = Reaction(
            np.where(known, declared.delays, reaction.delays),
            (reaction if alike else declared).feedforward,
        )
    near = linearise(program, np.array([*program.parameters.values()])) if program.coupled else None
    for index, cost in enumerate(costs):
        _check(program, index, cost, near)
    return costs


def _check(program: Program, index: int, cost: Cost, near: Linearisation | None) -> None:
    player = program.players[index]
    for name, weights in vars(cost).items():
        place = getattr(player, name)
        if weights is not None:
            grows = player.automatic and name == "value_weights"
            as_vector(
                weights,
                len(weights) if grows else place.stop - place.start,
                f"The {name} of player {player.name!r}",
            )
    for control in player.controls:
        if cost.control_weights[control] <= 0:
            raise InputError(
                f"Player {player.name!r} weighs its own control {program.controls[control].name} "
                f"by {cost.control_weights[control]:g}, so it has no best response. Make that "
                "positive."
            )
    if near is None or not player.mixed:
        return
    whole = control_hessian(
        near, cost_matrix(near, index, cost.control_weights, cost.state_weights), None
    )
    sizes = np.sqrt(cost.control_weights[player.controls])
    if (
        np.linalg.eigvalsh(
            whole[np.ix_(player.controls, player.controls)] / np.outer(sizes, sizes)
        )[0]
        <= 1e-12
    ):
        own = len(program.states) + np.array(player.controls)
        blamed = near.cost_hessians[index][:, own][:, :, own].any(axis=(1, 2)) & (
            cost.state_weights != 0
        )
        terms = ", ".join(
            term.text for term, used in zip(player.cost_basis, blamed, strict=True) if used
        )
        raise InputError(
            f"The cost of player {player.name!r} is not convex in its own controls, so it has no "
            f"best response: R is not positive definite. Lower the weight of {terms}."
        )
