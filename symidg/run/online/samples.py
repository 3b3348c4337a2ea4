"""What the samples have shown of each control's policy, and of the states."""

import math

import numpy as np

from symidg.arrays import Array, nonzero
from symidg.build.learner import State
from symidg.derive.program import Program
from symidg.emit import learner_layout as layout
from symidg.emit.learner_layout import DOUBLE
from symidg.run.online.instruments import Instrumented, Sample
from symidg.run.online.linear import fold, square


class Record:
    """One control's share of the state: the factor of its regression, and some sums."""

    def __init__(self, state: State, index: int, program: Program) -> None:
        control, place = program.controls[index], layout.term_places(program)[index]
        size = place.stop - place.start + 1
        self.state, self.index = state, index
        self.factor = square(state.factor[index], size)
        self.policy, self.centre = state.policy[place], state.centre[place]
        self.previous, self.peak = state.previous[index, :size], state.peak[index, :size]
        self.strongest, self.limits = state.strongest[index, :size], control.inner_limits
        self.instrumented = Instrumented(
            state, index, place, layout.sizes(program)["SHORTEST_CELL"]
        )

    def sample(self, terms: Array, effort: float, midway: Array, restarted: bool) -> Sample:
        """Follow the white noise, by how much the residual changes from one sample to the next.

        That change is cut short if it is a jump, which is no noise.
        """
        row, before = np.append(terms, effort), self.previous.copy()
        step, self.previous[:] = row - before, row
        change = abs(step[-1] - step[:-1] @ self.policy)
        change = change if change <= DOUBLE.largest else 0
        faint = DOUBLE.rest_control * max(self.peak[-1], abs(effort))
        noise = self.state.noise[self.index] or change
        change = min(change, DOUBLE.jump * noise + faint)
        self.state.noise[self.index] = noise + (max(change, faint) - noise) * DOUBLE.noise_pace
        return Sample(row, row if restarted else before, midway, float(change))

    def saturated(self, u: float, trim: float) -> bool:
        """Noise moves a saturated control inside its limits, so they have a margin."""
        low, high = self.limits
        widest = [DOUBLE.widest_margin * room for room in (trim - low, high - trim) if room > 0]
        margin = min([DOUBLE.sigmas * self.state.noise[self.index], *widest])
        return bool(u <= low + margin or u >= high - margin)

    def observe(self, sample: Sample, dt: float) -> bool:
        """Record a sample, unless it is at rest. Returns whether it was recorded."""
        state, k = self.state, self.index
        row, terms, effort = sample.row.copy(), sample.row[:-1], sample.row[-1]
        sizes = abs(row)
        # To choose samples by their own values would be to choose by their noise.
        resting = self._at_rest(sample.before[:-1], sample.before[-1])
        if (memory := float(state.forgetting_time)) <= DOUBLE.largest:
            # A rest puts forgetting off, and motion catches up on it little by little.
            owed = min(state.owed[k], 5 * memory) + dt
            paid = 0 if resting else min(owed, 4 * dt)
            state.owed[k] = owed - paid
            if not resting:
                self._forget(math.exp(-paid / memory / 2))
        if resting:
            return False

        if state.count[k] > 0:
            state.roughness[k] += sample.change**2
        grown = np.minimum(np.maximum(sizes, self.peak), DOUBLE.peak_growth * self.peak)
        self.peak[:] = np.where(self.peak > 0, grown, sizes)
        if not sizes[:-1] @ abs(self.centre) <= 16 * max(self.peak[-1], sizes[-1]):
            self.recentre(np.zeros(len(terms)))  # or it would round this sample away
        state.count[k] += 1
        state.energy[k] += effort**2
        state.power[k] += terms @ terms
        row[-1] -= terms @ self.centre
        fold(self.factor, row[None])
        self.instrumented.add(sample)
        return True

    def recentre(self, centre: Array) -> None:
        """Let the factor's last column hold what ``centre`` leaves of the control."""
        for rows in (self.factor, self.instrumented.rows[:, len(centre) :]):
            rows[:, -1] -= rows[:, :-1] @ (centre - self.centre)
        self.centre[:] = centre

    def uncentred(self, rows: Array) -> Array:
        """Either factor, with the control itself in its last column."""
        plain = rows.copy()
        plain[:, -1] += plain[:, -1 - len(self.centre) : -1] @ self.centre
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

    def _regulating(self) -> bool:
        """Whether small controls follow the policy, which filtered noise and offsets do not."""
        return bool(2 * abs(self.state.agreement[self.index]) > 1)

    def _at_rest(self, terms: Array, effort: float) -> bool:
        """Near the equilibrium a sensor gives only noise, which would outvote what was learned."""
        state, k = self.state, self.index
        if (abs(terms) > DOUBLE.rest_terms * self.peak[:-1]).any():
            return False
        level = self.factor[-1, -1] / math.sqrt(state.count[k] or 1)
        size = (abs(effort) - DOUBLE.rest_control * self.peak[-1]) / DOUBLE.sigmas
        if size <= min(level, state.noise[k]):
            return True

        # The rest of the residual is either slow noise or a policy that has changed.
        swing = effort - state.offset[k]
        vote = np.sign(terms @ self.policy) * np.sign(effort) * (2 * abs(swing) > abs(effort))
        state.offset[k] += swing * DOUBLE.vote_pace
        state.agreement[k] += (vote - state.agreement[k]) * DOUBLE.vote_pace
        return bool(size <= level) and not self._regulating()

    def _forget(self, kept: float) -> None:
        """Shrinking a row leaves the solution as it is. Each keeps a share of its best pivot.

        That share shrinks with the control, as long as it regulates.
        """
        state, pivots = self.state, self.factor.diagonal()[:-1]
        sizes = np.append(pivots, math.sqrt(state.energy[self.index]))
        credible = np.minimum(sizes, math.sqrt(state.count[self.index]) * self.peak)
        np.maximum(self.strongest, credible, out=self.strongest)
        shrunk = credible[-1] / (self.strongest[-1] or 1) if self._regulating() else 1
        floors = DOUBLE.least_kept * shrunk * self.strongest[:-1]
        shares = np.clip(floors / nonzero(pivots), kept, 1)
        self.factor *= np.append(shares, kept)[:, None]
        self.instrumented.rows *= shares[:, None]
        for sums in (
            state.count,
            state.energy,
            state.power,
            state.roughness,
            state.unseen,
            state.cells,
        ):
            sums[self.index] *= kept * kept


def converged(state: State) -> list[bool]:
    """For each player, whether all are excited and its own weights have stopped changing."""
    return [bool(settled and (state.excitation > 0).all()) for settled in state.settled]
