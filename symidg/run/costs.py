"""The weights of a cost function, and the ways in which users hand them over."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symidg.arrays import Array, as_floats, as_vector, frozen
from symidg.derive.program import PlayerLayout, Program
from symidg.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Cost:
    """One player's weights, each in the order of its declared basis."""

    #: α: the diagonals of R_i1 … R_iN, over all controls.
    control_weights: Array
    #: β: the weights of the cost basis.
    state_weights: Array
    #: θ: the weights of the value basis, if known.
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

    @property
    def weights(self) -> Array:
        """α, β and (if known) θ, joined."""
        return np.concatenate([each for each in vars(self).values() if each is not None])


class Costs(tuple[Cost, ...]):
    """A cost for each player, and the domain on which they were identified, if they were."""

    domain: Array | None

    def __new__(cls, costs: Iterable[Cost], domain: Array | None = None) -> "Costs":
        self = super().__new__(cls, costs)
        self.domain = domain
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
    for player, cost in zip(program.players, costs, strict=True):
        _check(program, player, cost)
    return costs


def _check(program: Program, player: PlayerLayout, cost: Cost) -> None:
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
