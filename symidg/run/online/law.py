"""What both laws work with."""

import numpy as np

from symidg.arrays import Array
from symidg.build.learner import State
from symidg.build.system import System
from symidg.emit import learner_layout as layout
from symidg.emit.learner_layout import DOUBLE, Role
from symidg.run.collocation import domain_box
from symidg.run.online.samples import Record


class Law:
    """Advances the estimates, after a sample has been recorded."""

    def __init__(self, system: System, state: State) -> None:
        self.system, self.program, self.state = system, system.program, state
        program = system.program
        self.sizes = layout.sizes(program)
        self.roles = [np.array(layout.roles(program, player)) for player in program.players]
        self.records = [Record(state, index, program) for index in range(len(program.controls))]

    def on_sample(self, index: int, terms: Array, effort: Array, dt: float, moving: bool) -> None:
        """For each player that is not saturated."""

    def step(self, dt: float) -> None:
        """Once for each sample."""

    def box(self) -> Array:
        return domain_box(self.system, self.state.extent)

    def bounds(self, index: int, usual: Array | float = 1.0) -> tuple[Array, Array]:
        """The range of a player's weights. Own control weights stay above a share of ``usual``."""
        player, role = self.program.players[index], self.roles[index]
        low, high = (
            self.state.lower[index, : len(role)],
            self.state.upper[index, : len(role)].copy(),
        )
        least_own = np.clip(DOUBLE.least_own * np.minimum(usual, 1), low, high)
        low = np.where(role == Role.OWN, least_own, low)
        low = np.where(role == Role.CROSS, np.maximum(low, 0), low)
        low[role == Role.IGNORED] = high[role == Role.IGNORED] = 0
        if not (layout.LAWS[self.state.law] == "paper" and Role.REDUCED in role):
            low[player.controls[0]] = high[player.controls[0]] = 1
        return low, high

    def first_guess(self, index: int, usual: Array) -> Array:
        """The user's prior where there is one, within the bounds."""
        prior = self.state.prior[index, : len(usual)]
        return np.clip(np.where(np.isnan(prior), usual, prior), *self.bounds(index, usual))


def share_of(bits: Array | int) -> Array:
    """The top 24 of 32 bits, as a share of 1."""
    return np.asarray(np.right_shift(np.mod(bits, 2**32), 8) / 2**24)
