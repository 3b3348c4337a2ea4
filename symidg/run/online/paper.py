"""The gradient laws of Karg, Varga and Hohmann (2024).

One for each policy runs on the samples, and one for each cost on sums of sines. Each stops when its
means over two successive windows agree.
"""

import numpy as np

from symidg.arrays import Array
from symidg.emit.learner_layout import DOUBLE, Role
from symidg.run.online.law import Law, share_of
from symidg.run.online.linear import usable


def descend(weights: Array, row: Array, error: float, rate: float, dt: float) -> None:
    """The flow ẇ = rate · row · error, solved exactly over dt, so that no rate can diverge."""
    square = row @ row
    if square >= DOUBLE.smallest_square and dt > 0:
        step = -error * np.expm1(-rate * square * dt) / square
        if abs(step) * square**0.5 <= DOUBLE.largest:
            weights += step * row


class GradientLaws(Law):
    def on_sample(self, index: int, terms: Array, effort: Array, dt: float, moving: bool) -> None:
        state, own = self.state, self.program.players[index].controls
        if state.policy_stopped[index]:
            return
        places = [self.program.controls[control].policy for control in own]
        rate = state.policy_rate[index] or (
            DOUBLE.policy_pace * state.count[own].sum() / (state.power[own].sum() or 1)
        )
        for control, place in zip(own, places, strict=True):
            policy, row = state.policy[place], terms[place]
            descend(policy, row, effort[control] - row @ policy, rate, dt)

        # An estimate also stands still when nothing excites it, and that must not stop the law.
        if not moving:
            return
        whole = slice(places[0].start, places[-1].stop)
        mean, drift = state.policy_mean[whole], state.policy_drift[whole]
        drift += (state.policy[whole] - mean) * dt
        state.policy_clock[index] += dt
        if state.policy_clock[index] >= DOUBLE.full_window * state.window:
            agrees = self._agrees(mean, drift, state.policy_clock[index])
            state.policy_stopped[index] = agrees and state.excitation[index] > 0
            state.policy_clock[index] = 0

    def step(self, dt: float) -> None:
        state, (low, high) = self.state, self.box()
        state.phase[:] = (state.phase + state.frequency * dt) % 1
        sines = np.sin(2 * np.pi * state.phase).sum(axis=1)
        x = (low + high + DOUBLE.amplitude * sines * (high - low)) / 2
        hjb = self.system("hjb_rows", x[None], state.policy)[0]
        adapting = np.flatnonzero(state.settled == 0).tolist()
        for index in adapting:
            if usable(hjb):
                self._learn_cost(index, hjb[self.program.players[index].hjb], dt)
            state.cost_drift[index] += (state.weights[index] - state.cost_mean[index]) * dt
        state.cost_clock[...] += dt
        if state.cost_clock < DOUBLE.full_window * state.window:
            return
        for index in adapting:
            agrees = self._agrees(state.cost_mean[index], state.cost_drift[index], state.cost_clock)
            # A cost follows all the policies, so it may stop only after them.
            state.settled[index] = agrees and state.policy_stopped.all()
            error, effort = np.sqrt(state.cost_error[index])
            if effort > 0:
                state.residual[index] = error / effort
            state.cost_error[index] = 0
        state.cost_clock[...] = 0
        self.draw_frequencies()

    def draw_frequencies(self) -> None:
        state = self.state
        low, high = state.frequencies
        for at in np.ndindex(state.frequency.shape):
            state.random[...] = (int(state.random) * 1664525 + 1013904223) % 2**32
            state.frequency[at] = low + share_of(int(state.random)) * (high - low)

    def _learn_cost(self, index: int, hjb: Array, dt: float) -> None:
        state, player = self.state, self.program.players[index]
        weights, (low, high) = state.weights[index, : player.size], self.bounds(index)
        if (reduced := self.roles[index] == Role.REDUCED).any():
            policies = [self.records[control].policy for control in player.controls]
            normalised = [each / (np.linalg.norm(each) or 1) for each in policies]
            low[reduced] = high[reduced] = weights[reduced] = sum(normalised) / len(normalised)
        error, effort = -hjb @ weights, hjb[player.controls] @ weights[player.controls]
        if not usable(parts := np.array([error, effort])):
            return
        row = hjb * (low < high)
        state.cost_error[index] += parts**2
        state.cost_count[index] += 1
        state.cost_power[index] += (row @ row - state.cost_power[index]) / state.cost_count[index]
        rate = state.cost_rate[index] or DOUBLE.cost_pace / (state.cost_power[index] or 1)
        # A weight that the flow presses against a bound takes no part in it.
        row[weights == np.where((row > 0) == (error > 0), high, low)] = 0
        descend(weights, row, error, rate, dt)
        np.clip(weights, low, high, out=weights)

    def _agrees(self, mean: Array, drift: Array, seconds: float) -> bool:
        """End a window. Returns whether its mean agrees with the one before."""
        change = drift / seconds
        mean += change
        drift[:] = 0
        return bool(np.linalg.norm(change) < self.state.tolerance * np.linalg.norm(mean))
