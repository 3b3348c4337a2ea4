"""Read a linear game from matrices, or from a python-control state-space system."""

from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np
import sympy as sp

from symidg.declare.algebra import add, multiply, negative
from symidg.declare.player import Player
from symidg.declare.resolve import Resolver
from symidg.declare.scope import as_symbol
from symidg.declare.values import as_rows, as_tuple, at, is_list
from symidg.errors import InputError

Rows = tuple[tuple[Any, ...], ...]


def linear_parts(
    system: Any,
    inputs: Any,
    states: Any,
    players: Any,
    parameters: Any,
    signals: Any,
    equilibrium: Any,
    discrete: bool,
) -> dict[str, Any]:
    """The states, dynamics and players of a game whose matrices act on deviations."""
    matrix, inputs, state_labels, input_labels = _unpacked(system, inputs)
    with at("A"):
        rows = _numbers(matrix)
        if {len(row) for row in rows} != {len(rows)}:
            raise InputError("It must be a square matrix, with a row for each state.")
    if states is None:
        states = state_labels or [f"x{number}" for number in range(1, len(rows) + 1)]
    with at("B"):
        players = _with_inputs(players, inputs, input_labels, len(rows))
    resolver = Resolver(states, players, parameters, signals, None, equilibrium)
    if len(resolver.states) != len(rows):
        raise InputError(f"states: A has {len(rows)} row(s), so give as many states.")
    whole = [sum(parts, ()) for parts in zip(rows, *(p.input_matrix for p in players), strict=True)]
    # The players' own terms G u complete G (u - trim).
    offsets = [*resolver.offsets, *map(negative, resolver.trim)]
    drift = []
    for state, row in zip(resolver.states, whole, strict=True):
        with at(f"A and B, row {state.name}"):
            entries = [resolver.scope.expression(entry) for entry in row]
        drift.append(add(*map(multiply, entries, offsets)))
    if discrete:
        return {
            "states": states,
            "next_state": [*map(add, resolver.equilibrium, drift)],
            "players": players,
        }
    return {"states": states, "drift": drift, "players": players}


def time_step(system: Any, dt: Any, sample_time: Any) -> Any:
    """Of matrices in discrete time; None for continuous time, which python-control writes as 0."""
    own = getattr(system, "dt", None)
    steps = [each for each in (own, dt) if each is not True and each]
    if own is not None and not own and dt:
        raise InputError("dt: The system is in continuous time; give sample_time instead.")
    if not steps and (own is True or dt is True):
        if sample_time is None:
            raise InputError(
                "dt: The system is in discrete time, but does not say how long a step is. Give dt "
                "in seconds."
            )
        return sample_time
    if steps and any(each not in (steps[0], None) for each in (*steps, sample_time)):
        raise InputError(
            f"dt: The matrices step by {steps[0]} s, and the players act at every step. Leave out "
            "the other time, or give matrices for it."
        )
    return steps[0] if steps else None


def _unpacked(system: Any, inputs: Any) -> tuple[Any, Any, list[str], list[str]]:
    """A, B, and the names that a system's owner gave to its states and inputs."""
    is_system = hasattr(system, "B") and hasattr(system, "A")
    if is_system == (inputs is not None):
        raise InputError(
            "Give the matrices A and B, or a state-space system alone. Convert a transfer "
            "function with control.ss first."
        )
    if not is_system:
        return system, inputs, [], []
    state_labels, input_labels = (
        [] if list(labels) == [f"{letter}[{at}]" for at in range(len(labels))] else list(labels)
        for letter, labels in (
            ("x", getattr(system, "state_labels", [])),
            ("u", getattr(system, "input_labels", [])),
        )
    )
    return system.A, system.B, state_labels, input_labels


def _numbers(matrix: Any) -> Rows:
    """The rows, with whole floats as integers so that equations print as people write them."""
    return tuple(
        tuple(
            int(a) if isinstance(a, float) and a.is_integer() and abs(a) < 1e6 else a for a in row
        )
        for row in as_rows(matrix)
    )


def _is_per_player(inputs: Any) -> bool:
    """Whether ``inputs`` is a list of matrices, rather than one matrix."""
    if not isinstance(inputs, list | tuple):
        return getattr(inputs, "ndim", 2) == 3
    return any(
        isinstance(item, np.ndarray | sp.MatrixBase)
        or (isinstance(item, list | tuple) and any(map(is_list, item)))
        for item in inputs
    )


def _with_inputs(players: Any, inputs: Any, labels: list[str], size: int) -> list[Player]:
    """The players, each with its columns of B. Without any, each matrix is one player's."""
    blocks = [_numbers(block) for block in (inputs if _is_per_player(inputs) else [inputs])]
    for number, block in enumerate(blocks, 1):
        if len(block) != size or len({len(row) for row in block}) != 1:
            raise InputError(f"Matrix {number} must have {size} rows of one length, like A.")
    columns = [column for block in blocks for column in zip(*block, strict=True)]
    widths = [len(block[0]) for block in blocks]
    if players is None:
        fresh = iter(labels) if labels else (f"u{number}" for number in count(1))
        players = [Player(f"player{n}", list(islice(fresh, w))) for n, w in enumerate(widths, 1)]
    players = as_tuple(players)
    if not all(isinstance(player, Player) and player.input_matrix is None for player in players):
        raise InputError(
            "It holds the input matrices, so give each player as a Player without one."
        )
    counts = [len(player.controls) for player in players]
    if (counts if len(blocks) > 1 else [sum(counts)]) != widths:
        raise InputError(f"The players have {counts} control(s), but it has {widths} column(s).")
    names = [as_symbol(control).name for player in players for control in player.controls]
    if sorted(names) == sorted(labels):
        columns = [columns[labels.index(name)] for name in names]
    elif any(name in labels and labels[index] != name for index, name in enumerate(names)):
        raise InputError(
            f"The controls {names} match its inputs {labels} in part; use those names."
        )
    remaining = iter(columns)
    return [
        replace(player, input_matrix=list(zip(*islice(remaining, width), strict=True)))
        for player, width in zip(players, counts, strict=True)
    ]
