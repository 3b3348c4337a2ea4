"""Costs as the matrices of linear-quadratic control, near the equilibrium."""

from typing import Any

import numpy as np

from symidg.arrays import Array, as_floats, mixture
from symidg.build.linearisation import Linearisation
from symidg.derive.program import Program
from symidg.errors import InputError


def cost_matrix(
    near: Linearisation, player: int, control_weights: Array, state_weights: Array
) -> Array:
    """W, for which the running cost is about zᵀWz, with z the states and then all controls."""
    twice = mixture(state_weights, near.cost_hessians[player])
    twice[~np.isfinite(twice)] = 0
    whole = np.diag(np.concatenate([np.zeros(len(near.state_matrix)), control_weights]))
    whole[: len(twice), : len(twice)] += (twice + twice.T) / 4
    return whole


def value_matrix(near: Linearisation, player: int, value_weights: Array) -> Array:
    """P, for which the value is about xᵀPx. An automatic basis adds only higher degrees."""
    hessians = near.value_hessians[player]
    twice = mixture(value_weights[: len(hessians)], hessians)
    return np.asarray(twice + twice.T) / 4


def control_hessian(near: Linearisation, cost: Array, value: Array | None) -> Array:
    """Half that of the Hamiltonian, in all controls; the ``value`` matters in discrete time."""
    states = len(near.state_matrix)
    if near.advance is None or value is None:
        return cost[states:, states:]
    pushes = near.advance[:, states:]
    return np.asarray(cost[states:, states:] + pushes.T @ value @ pushes)


def weights_of(
    program: Program, near: Linearisation, index: int, q: Any, r: Any, n: Any
) -> tuple[Array, Array]:
    """A player's control and state weights for xᵀQx + uᵀRu + 2xᵀNu."""
    player, (states, controls) = program.players[index], near.input_matrix.shape
    own, wanted = (
        slice(states + player.controls.start, states + player.controls.stop),
        np.zeros((states + controls,) * 2),
    )
    if (
        isinstance(r, list | tuple)
        and len(r) == len(program.players) > 1
        and all(np.ndim(e) == 2 for e in r)
    ):
        from scipy.linalg import block_diag

        r = block_diag(*r)
    choices = {"Q": (q, [(slice(states),) * 2]), "R": (r, [(own, own), (slice(states, None),) * 2])}
    choices["N"] = (
        np.zeros((states, controls)) if n is None else n,
        [(slice(states), own), (slice(states), slice(states, None))],
    )
    for name, (given, places) in choices.items():
        matrix = as_floats(given, name)
        matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
        shapes = dict(zip((wanted[place].shape for place in places), places, strict=True))
        if matrix.shape not in shapes or not np.isfinite(matrix).all():
            raise InputError(
                f"{name} of player {player.name!r} must be finite, with the shape "
                f"{' or '.join(map(str, shapes))}, but has {matrix.shape}."
            )
        wanted[shapes[matrix.shape]] = matrix * (2 if name == "N" else 1)
    wanted = (wanted + wanted.T) / 2

    units = np.eye(controls + len(player.cost_basis))
    basis = np.array(
        [cost_matrix(near, index, *np.split(each, [controls])).ravel() for each in units]
    ).T
    weights = np.linalg.lstsq(basis, wanted.ravel(), rcond=None)[0]
    weights += np.linalg.lstsq(basis, wanted.ravel() - basis @ weights, rcond=None)[0]
    missed = abs(wanted - (basis @ weights).reshape(wanted.shape))
    if missed.max() > 1e-12 * abs(wanted).max():
        names = program.state_names + program.control_names
        row, column = np.unravel_index(np.argmax(missed), missed.shape)
        raise InputError(
            f"The cost basis of player {player.name!r} cannot hold these matrices: it lacks "
            f'{names[row]}*{names[column]}. Add that term, or set cost_basis = "full".'
        )
    weights[abs(weights) < 1e-15 * abs(wanted).max()] = 0
    return weights[:controls], weights[controls:]
