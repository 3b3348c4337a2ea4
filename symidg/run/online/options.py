"""Check the user's options, and write them where the laws read them."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from symidg.arrays import Array, as_floats, as_vector
from symidg.build.learner import State
from symidg.build.system import System
from symidg.derive.program import Program
from symidg.emit import learner_layout as layout
from symidg.emit.learner_layout import DOUBLE, Role
from symidg.errors import InputError, check_choice
from symidg.run.costs import Reaction, checked_costs

DIFFERENCED = (
    "Noise on a column under rate(...) biases the learner's weights, by more than their intervals "
    "show. Give it speeds from a sensor or an observer, or use identify, which has no such bias."
)

Bounds = Mapping[int | str, Mapping[str, tuple[float | None, float | None]]]

_OF_ONE_LAW = {"forgetting_time": "rls"} | dict.fromkeys(
    ("policy_rate", "cost_rate", "window", "frequencies"), "paper"
)


def write_options(
    state: State,
    system: System,
    law: str,
    seed: int,
    bounds: Bounds | None,
    prior: Any,
    numbers: Mapping[str, Any],
) -> None:
    """``numbers`` are positive options by name, with None for the default."""
    program = system.program
    check_choice("law", law, layout.LAWS)
    if law == "paper":
        program.check_covered_by_paper('law="paper"')
    if program.reacts:
        state.delay[:] = Reaction.declared(program).delays
    if not (isinstance(seed, Integral) and 0 <= seed < 2**32):
        raise InputError(f"seed must be a whole number from 0 to 2**32 - 1, not {seed!r}.")
    state.law[...], state.seed[...] = layout.LAWS.index(law), seed
    state.parameters[: len(system.parameters)] = system.parameters
    sides = [side or (math.nan, math.nan) for side in program.domain]
    state.domain_low[:], state.domain_high[:] = np.transpose(sides)
    state.tolerance[...], state.forgetting_time[...] = layout.TOLERANCE, math.inf
    state.window[...], state.frequencies[:] = layout.WINDOW, layout.FREQUENCIES
    for name, value in numbers.items():
        if value is not None:
            if _OF_ONE_LAW.get(name, law) != law:
                raise InputError(f'{name} belongs to law="{_OF_ONE_LAW[name]}"; leave it out.')
            state.fields[name][...] = _positive(value, name, state.fields[name].shape)
    state.frequencies.sort()

    state.lower[:], state.upper[:], state.prior[:] = -math.inf, math.inf, math.nan
    for index, cost in enumerate(() if prior is None else checked_costs(program, prior)):
        # Any multiple of a cost is the same cost, and the default law has a scale of its own.
        unit = cost.control_weights[program.players[index].controls[0]] if law == "rls" else 1
        weights = cost.weights[: program.players[index].size]  # an automatic basis may have more
        state.prior[index, : len(weights)] = _moderate(weights / unit, "The prior")
    _write_bounds(state, program, law, {} if bounds is None else bounds)


def _positive(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    array = as_floats(value, name)
    largest = math.inf if name in ("forgetting_time", "window") else DOUBLE.largest
    if array.shape not in ((), shape) or not ((array > 0) & (array <= largest)).all():
        several = f", or {shape[0]} of them" if shape else ""
        raise InputError(f"{name} must be a positive number{several}, not {value!r}.")
    return array


def _moderate(values: Array, what: str) -> Array:
    if (abs(values) > DOUBLE.largest).any():
        raise InputError(f"{what} must be below {DOUBLE.largest:g} in size.")
    return values


def _write_bounds(state: State, program: Program, law: str, bounds: Bounds) -> None:
    if not (isinstance(bounds, Mapping) and all(isinstance(b, Mapping) for b in bounds.values())):
        player = program.players[0]
        example = {player.name: {program.weight_names(player)[-1]: (0, None)}}
        raise InputError(f"bounds must be given by player and by weight, as in {example}.")
    for key, named in bounds.items():
        index = program.player_index(key)
        player = program.players[index]
        names, roles = program.weight_names(player), layout.roles(program, player)
        from_policy = law == "paper" and Role.REDUCED in roles
        for name, sides in named.items():
            check_choice(f"weight of player {player.name!r}", name, names)
            at = names.index(name)
            what = f"The bounds of {name} of player {player.name!r}"
            low, high = _sides(sides, what)
            if at == player.controls[0] and not from_policy and not low <= 1 <= high:
                raise InputError(f"{what} must include 1: that weight sets the scale.")
            if roles[at] == Role.REDUCED and from_policy:
                raise InputError(
                    f"{what} cannot be kept: the paper's law takes it from the policy."
                )
            possible = {Role.OWN: high > 0, Role.CROSS: high >= 0, Role.IGNORED: low <= 0 <= high}
            if not possible.get(roles[at], True):
                raise InputError(
                    f"{what} leave no room: own control weights are positive, others are not "
                    "negative, and those of ignored players are 0."
                )
            state.lower[index, at], state.upper[index, at] = low, high


def _sides(sides: Sequence[float | None], what: str) -> tuple[float, float]:
    if not np.iterable(sides) or len(sides) != 2:
        raise InputError(f"{what} must be a pair (low, high); None is open.")
    low, high = (
        open_side
        if side is None or side == open_side
        else float(_moderate(as_vector(side, 1, what), what)[0])
        for side, open_side in zip(sides, (-math.inf, math.inf), strict=True)
    )
    if low > high:
        raise InputError(f"{what} are the wrong way round: {low:g} is above {high:g}.")
    return low, high
