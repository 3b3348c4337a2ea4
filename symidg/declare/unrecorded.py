"""Check that the motion shows the controls that were not recorded."""

from typing import TYPE_CHECKING

import numpy as np

from symidg.arrays import nonzero
from symidg.declare.resolve import Resolver
from symidg.errors import InputError
from symidg.kernel.evaluate import evaluate
from symidg.kernel.identities import generic_points
from symidg.kernel.lower import lower_kernel

if TYPE_CHECKING:
    from symidg.declare.game import Game


def check_reconstructible(game: "Game", resolver: Resolver) -> None:
    """Their columns of the input matrix must be independent at ordinary states."""
    columns = {
        control.name: player.input_matrix[:, at]
        for player in game.players
        for at, control in enumerate(player.controls)
        if control.name in game.data.unrecorded
    }
    if not columns:
        return
    entries = [entry for column in columns.values() for entry in column]
    kernel = lower_kernel(entries, [*game.states, *game.signals, *game.parameters])
    points = generic_points(0, resolver.centre, game.domain, [*game.parameters.values()], False)
    matrices = evaluate(kernel, points).reshape(len(points), len(columns), -1)
    matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    if not len(matrices):
        return
    matrices /= nonzero(np.linalg.norm(matrices, axis=2, keepdims=True))
    sizes, directions = np.linalg.eigh(matrices @ matrices.swapaxes(1, 2))
    best = int(np.argmax(sizes[:, 0]))
    if sizes[best, 0] < 1e-14:
        hidden = np.linalg.norm(directions[best][:, sizes[best] < 1e-14], axis=1) > 1e-6
        raise InputError(
            f"data.unrecorded: The motion does not show {', '.join(np.array([*columns])[hidden])} "
            "apart: their columns of the input matrix are not independent. Record enough of them "
            "that the others act on the states in different ways."
        )
