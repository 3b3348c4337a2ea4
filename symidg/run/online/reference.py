"""The learner in NumPy: the readable reference, and what runs where there is no C compiler."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array
from symidg.build.learner import State
from symidg.build.system import System
from symidg.emit.learner_layout import DOUBLE, LAWS, Role, Status
from symidg.run.online.instruments import Kind, screen
from symidg.run.online.linear import usable
from symidg.run.online.paper import GradientLaws
from symidg.run.online.rls import RecursiveLeastSquares


class ReferenceLearner:
    """Does what ``NativeLearner`` does, step for step."""

    def __init__(self, system: System) -> None:
        self._system, self.state = system, State(system.program)
        self._paper = GradientLaws(system, self.state)
        self._laws = {"rls": RecursiveLeastSquares(system, self.state), "paper": self._paper}

    def start(self) -> int:
        """Set up a new state whose options are filled in."""
        state, law = self.state, self._paper
        state.operating_point[:] = np.append(self._system.equilibrium, self._system.trim)
        if not usable(state.operating_point):
            return Status.BAD_ARGUMENT
        for index, role in enumerate(law.roles):
            state.weights[index, : len(role)] = law.first_guess(index, 1.0 * (role == Role.OWN))
        state.residual[:] = 1
        state.sweep_length[...] = law.sizes["SHORTEST_SWEEP"]
        state.random[...] = int(state.seed) * 2654435769 % 2**32
        law.draw_frequencies()
        return Status.OK

    def step(self, x: Any, u: Any, dt: Any) -> int:
        """The status, or -1 if the caller has to convert the arguments first."""
        state = self.state
        fits = [(x, state.extent[0]), (u, state.count)]
        if not isinstance(dt, float) or not all(
            type(given) is np.ndarray and (given.shape, given.dtype) == (like.shape, like.dtype)
            for given, like in fits
        ):
            return -1
        if not (usable(x) and usable(u) and 0 <= dt <= DOUBLE.largest):
            return Status.BAD_SAMPLE
        terms = self._system("policy_rows", x[None])[0]
        if not usable(terms):
            return Status.UNDEFINED
        before = state.memory.copy()
        try:
            with np.errstate(all="ignore"):
                self._learn(x, u, terms, dt)
        except KeyboardInterrupt:  # a step happens whole or not at all, as in C
            state.memory[:] = before
            raise
        return Status.OK

    def replay(
        self, x: Array, u: Array, dt: Array, marks: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int8], Array]:
        """Each sample's status, and the weights after each marked one."""
        statuses, history = np.empty(len(dt), np.int8), []
        for at, sample in enumerate(zip(np.asarray(x), np.asarray(u), dt, strict=True)):
            statuses[at] = self.step(*sample)
            if marks[at]:
                history.append(self.state.weights.copy())
        return statuses, np.reshape(history, (-1, *self.state.weights.shape))

    def _learn(self, x: Array, u: Array, terms: Array, dt: float) -> None:
        state, program, law = self.state, self._system.program, self._laws[LAWS[self.state.law]]
        kind, middle = Kind.SUSPECT, x
        # Between their updates, the players' controls tell nothing of the states.
        if not (
            state.followed
            and dt < 0.75 * program.sample_time
            and (u == state.latest[len(x) :]).all()
        ):
            kind, middle = screen(state, np.append(x, u))
        dt = max(dt, program.sample_time)
        if kind is not Kind.SUSPECT:
            low, high = state.extent if state.samples else (x, x)
            state.extent[:] = np.minimum(low, x), np.maximum(high, x)
            midway = self._system("policy_rows", middle[None, : len(x)])[0]
            restarted = kind is Kind.RESTARTED or not usable(midway)
            self._record(u, terms, terms if restarted else midway, restarted, dt)
        state.samples[...] += np.uint64(1)
        if state.samples % law.sizes["ASSESS_EVERY"] == 0:
            for index, player in enumerate(program.players):
                state.excitation[index] = min(law.records[k].excitation() for k in player.controls)
        law.step(dt)

    def _record(self, u: Array, terms: Array, midway: Array, restarted: bool, dt: float) -> None:
        """After a restart, the samples before this one tell nothing of it."""
        state, program, law = self.state, self._system.program, self._laws[LAWS[self.state.law]]
        trim, records = self._system.trim, law.records
        effort, places = u - trim, [control.policy for control in program.controls]
        if restarted:
            state.past[:] = terms
        for index, player in enumerate(program.players):
            samples = {
                k: records[k].sample(terms[places[k]], effort[k], midway[places[k]], restarted)
                for k in player.controls
            }
            if not any(records[k].saturated(u[k], trim[k]) for k in samples):
                moving = [records[k].observe(sample, dt) for k, sample in samples.items()]
                law.on_sample(index, terms, effort, dt, any(moving))
        state.past[:] += (terms - state.past) * (2 / (DOUBLE.instrument_rows + 1))
