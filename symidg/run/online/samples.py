"""What the samples have shown of each control's policy, and of the states."""

import math

import numpy as np

from symidg.arrays import Array, nonzero
from symidg.build.learner import State
from symidg.derive.program import ControlLayout
from symidg.emit.learner_layout import DOUBLE
from symidg.run.online.linear import fold, square


class Record:
    """One control's share of the state: the factor of its regression, and some sums."""

    def __init__(self, state: State, index: int, control: ControlLayout) -> None:
        size = len(control.terms) + 1
        self.state, self.index = state, index
        self.factor = square(state.factor[index], size)
        self.policy, self.centre = state.policy[control.policy], state.centre[control.policy]
        self.previous, self.peak = state.previous[index, :size], state.peak[index, :size]
        self.strongest = state.strongest[index, : size - 1]

    def observe(self, terms: Array, effort: float, dt: float) -> bool:
        """Record a sample, unless it is at rest. Returns whether it was recorded."""
        state, k = self.state, self.index
        row = np.append(terms, effort)
        sizes = abs(row)
        resting = self._at_rest(sizes)
        if (memory := float(state.forgetting_time)) <= DOUBLE.largest:
            # A rest puts forgetting off, and motion catches up on it little by little.
            owed = min(state.owed[k], 5 * memory) + dt
            paid = 0 if resting else min(owed, 4 * dt)
            state.owed[k] = owed - paid
            if not resting:
                self._forget(math.exp(-paid / memory / 2))
        if resting:
            return False

        step = row - self.previous
        change = step[-1] - step[:-1] @ self.policy
        if state.count[k] > 0 and abs(change) <= DOUBLE.largest:
            state.roughness[k] += change**2
        grown = np.minimum(np.maximum(sizes, self.peak), DOUBLE.peak_growth * self.peak)
        self.peak[:], self.previous[:] = np.where(self.peak > 0, grown, sizes), row
        if not sizes[:-1] @ abs(self.centre) <= 16 * max(self.peak[-1], sizes[-1]):
            self.recentre(np.zeros(len(terms)))  # or it would round this sample away
        state.count[k] += 1
        state.energy[k] += effort**2
        state.power[k] += terms @ terms
        row[-1] -= terms @ self.centre
        fold(self.factor, row[None])
        return True

    def recentre(self, centre: Array) -> None:
        """Let the factor's last column hold what ``centre`` leaves of the control."""
        self.factor[:, -1] -= self.factor[:, :-1] @ (centre - self.centre)
        self.centre[:] = centre

    def plain_factor(self) -> Array:
        """The factor of the rows (terms, control)."""
        plain = self.factor.copy()
        plain[:, -1] += plain[:, :-1] @ self.centre
        return plain

    def white_noise(self) -> float:
        """The norm of the part of the residual that changes from one sample to the next."""
        return float(min(self.factor[-1, -1], math.sqrt(self.state.roughness[self.index] / 2)))

    def acting(self) -> bool:
        """Whether a policy has been found that explains most of the control. At rest, none is."""
        return bool(
            self.policy.any() and 2 * self.factor[-1, -1] ** 2 < self.state.energy[self.index]
        )

    def excitation(self) -> float:
        """The least share of a term that those before it do not explain; 0 if it may be noise."""
        shares = self.factor.diagonal() / nonzero(np.linalg.norm(self.factor, axis=0))
        weakest = min(float(shares[:-1].min()), 1)
        noise = self.white_noise() / math.sqrt(self.state.energy[self.index] or 1)
        return weakest if weakest > DOUBLE.negligible + 2 * noise else 0.0

    def _at_rest(self, sizes: Array) -> bool:
        """Near the equilibrium a sensor gives only noise, which would outvote what was learned."""
        if (sizes[:-1] > DOUBLE.rest_terms * self.peak[:-1]).any():
            return False
        noise = self.factor[-1, -1] / math.sqrt(self.state.count[self.index] or 1)
        return bool(sizes[-1] <= DOUBLE.rest_sigmas * noise + DOUBLE.rest_control * self.peak[-1])

    def _forget(self, kept: float) -> None:
        """Shrinking a row leaves the solution as it is. Each keeps a share of its best pivot."""
        state, pivots = self.state, self.factor.diagonal()[:-1]
        credible = np.minimum(pivots, math.sqrt(state.count[self.index]) * self.peak[:-1])
        np.maximum(self.strongest, credible, out=self.strongest)
        shares = np.clip(DOUBLE.least_kept * self.strongest / nonzero(pivots), kept, 1)
        self.factor *= np.append(shares, kept)[:, None]
        for sums in (state.count, state.energy, state.power, state.roughness):
            sums[self.index] *= kept * kept
