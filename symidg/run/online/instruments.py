"""Keep glitches, and the bias of noisy states, out of the policy."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, nonzero
from symidg.build.learner import State
from symidg.emit.learner_layout import DOUBLE
from symidg.run.online.linear import fold, fold_top, usable

Kind = Enum("Kind", "SUSPECT CONTINUOUS RESTARTED")


class Sample(NamedTuple):
    """One control's share of a sample."""

    #: The row (terms, u - trim), and the one before it.
    row: Array
    before: Array
    #: The terms midway between their states.
    midway: Array
    #: How much the policy's residual has changed between them.
    change: float


def screen(state: State, values: Array) -> tuple[Kind, Array]:
    """A sample that jumps is suspect. If the next one stays near it, the motion has restarted.

    With the kind come the values midway from the last trusted ones.
    """
    step, away = abs(values - state.latest), abs(values - state.trusted)
    if state.followed == 1:
        state.usual_step[:] = step
    limit = DOUBLE.glitch * state.usual_step + DOUBLE.glitch_floor * state.reach
    state.usual_step[:] += (np.minimum(step, limit) - state.usual_step) * DOUBLE.noise_pace
    state.latest[:], middle, far = values, (values + state.trusted) / 2, away > limit
    if state.followed and (far & (2 * step > away)).any():
        return Kind.SUSPECT, middle
    state.trusted[:] = values
    np.maximum(state.reach, abs(values - state.operating_point), out=state.reach)
    kind = Kind.RESTARTED if far.any() or not state.followed else Kind.CONTINUOUS
    state.followed[...] = min(int(state.followed) + 1, 2)
    return kind, middle


class Instrumented:
    """One control's moments with its instruments, which are running means of its terms."""

    def __init__(self, state: State, index: int, place: slice, shortest: int) -> None:
        count = place.stop - place.start
        self._state, self._index, self._place, self._shortest = (
            state,
            index,
            place,
            shortest,
        )
        #: The top rows of the factor of (instruments, terms, u - terms * centre).
        self.rows = state.instrumented[index, : count * (2 * count + 1)].reshape(count, -1)
        self.cells = state.cells[index, :, : count * (count + 1)].reshape(-1, count, count + 1)

    def add(self, sample: Sample) -> None:
        state, k = self._state, self._index
        past, row = state.past[self._place], sample.row.copy()
        # Noise shifts the mean of a curved term. The midway state, with half of it, shows how far.
        row[:-1] += self._unseen_share(sample) * (2 * sample.midway - row[:-1] - sample.before[:-1])
        if state.cell_rows[k] >= max(self._shortest, state.count[k] / len(self.cells)):
            state.cell[k], state.cell_rows[k] = (state.cell[k] + 1) % len(self.cells), 0
        state.cell_rows[k] += 1
        self.cells[state.cell[k]] += np.outer(past, row)
        row[-1] -= row[:-1] @ state.centre[self._place]
        fold_top(self.rows, np.append(past, row))

    def equations(self, plain: Array) -> Array:
        """Their factor; or ``plain``, of least squares, if exact or if an instrument is weak."""
        if plain[-1, -1] <= DOUBLE.negligible * np.sqrt(self._state.energy[self._index]):
            return plain
        factor = np.zeros(plain.shape)
        fold(factor, self.rows[:, len(self.rows) :])
        factor[-1, -1] = plain[-1, -1]
        squares = np.square(factor.diagonal() / nonzero(plain.diagonal()))[:-1]
        count = self._state.count[self._index]
        return (
            factor if (squares * count > DOUBLE.strong_instrument * (1 - squares)).all() else plain
        )

    def _unseen_share(self, sample: Sample) -> float:
        """The share of the policy's steps that the control does not follow: the sensors' noise."""
        state, step = self._state, sample.row - sample.before
        policy, sums = state.policy[self._place], state.unseen[self._index]
        peak = state.peak[self._index, len(policy)] or 1
        size, asked = state.past[self._place] @ policy / peak / peak, step[:-1] @ policy
        if usable(parts := size * asked * (size * np.array([asked - step[-1], asked]))):
            sums += parts
        return float(np.clip(sums[0] / (sums[1] or 1), 0, 1))
