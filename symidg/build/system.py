"""A program's kernels at given parameter values: what the run layer computes with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from symidg.arrays import Array, Flags, frozen, nonzero
from symidg.build.backends import BACKENDS, Backend
from symidg.build.linearisation import Linearisation, linearise
from symidg.derive.program import Program
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Input


@dataclass(frozen=True, eq=False)
class System:
    """The unchecked core of a ``Model``.

    A batch ``x`` holds the states and then the signals. Signals that it lacks are nominal.
    """

    program: Program
    backend: Backend
    parameters: Array

    @classmethod
    def build(cls, program: Program, backend: str) -> "System":
        return cls(program, BACKENDS[backend](program), frozen([*program.parameters.values()]))

    def __call__(self, kernel: str, x: Array, *weights: Array) -> Array:
        """A kernel of the states alone, over a batch."""
        return self.backend.evaluate(kernel, [self.extended(x)], [self.parameters, *weights])

    def rates(self, x: Array, u: Array) -> Array:
        """Of the states; for dynamics in discrete time, their mean over a step."""
        found = self.backend.evaluate("dynamics", [self.extended(x), u], [self.parameters])
        if not self.program.discrete:
            return found
        return (found - x[:, : found.shape[1]]) / self.program.sample_time

    def cost_rows(self, x: Array, u: Array) -> list[Array]:
        """For each player, its cost terms."""
        rows = evaluate(self.program.auxiliary["cost_rows"], self.extended(x), u, self.parameters)
        return np.split(
            rows, np.cumsum([len(each.cost_basis) for each in self.program.players])[:-1], axis=1
        )

    def cost_slopes(self, x: Array, u: Array, control: int) -> list[Array]:
        """Their derivatives by a control, in which they are quadratic."""
        push = np.eye(u.shape[1])[control] * nonzero(abs(u[:, control]).max(initial=0))
        pairs = zip(self.cost_rows(x, u + push), self.cost_rows(x, u - push), strict=True)
        return [(ahead - behind) / (2 * push[control]) for ahead, behind in pairs]

    def with_parameters(self, values: Array) -> "System":
        return System(self.program, self.backend, frozen(values))

    def extended(self, x: Array) -> Array:
        """With a column for each signal."""
        if not (self.program.signals and x.shape[1] == len(self.equilibrium)):
            return x
        return np.hstack([x, np.broadcast_to(self.nominal, (len(x), len(self.nominal)))])

    def offsets(self, x: Array) -> Array:
        """Of the states from the equilibrium, which may move with the signals."""
        count = len(self.equilibrium)
        return x[:, :count] - self._set_points(x)[..., :count]

    def trims(self, x: Array) -> Array:
        """The controls that hold that equilibrium: one row, or one for each sample."""
        return self._set_points(x)[..., len(self.equilibrium) :]

    def deviations(self, x: Array) -> Array:
        """The offsets, and then those of the signals from their nominal values."""
        if not self.program.signals:
            return self.offsets(x)
        signals = self.extended(x)[:, len(self.equilibrium) :]
        return np.hstack([self.offsets(x), signals - self.nominal])

    def displaced(self, deviations: Array) -> Array:
        """The batch that has these ``deviations``."""
        x = self.centre + deviations
        if self.program.signals:
            count = len(self.equilibrium)
            x[:, :count] += deviations[:, :count] - self.offsets(x)
        return x

    def signature(self, kernel: str) -> tuple[Sequence[Input], int]:
        """Its inputs besides the parameters, and the number of its outputs."""
        found = self.program.kernels[kernel]
        return [each for each in found.inputs if each.name != "parameters"], len(found.outputs)

    def value_rates(self, x: Array, velocity: Array) -> list[Array]:
        """For each player, ∇φ · velocity."""
        kernel = self.program.auxiliary["value_rates"]
        rates = evaluate(kernel, self.extended(x), velocity, self.parameters)
        ends = np.cumsum([len(player.value_basis) for player in self.program.players])
        return np.split(rates, ends[:-1], axis=1)

    @property
    def equilibrium(self) -> Array:
        return self._operating_point[: len(self.program.states)]

    @property
    def trim(self) -> Array:
        return self._operating_point[len(self.program.states) :]

    @cached_property
    def nominal(self) -> Array:
        return frozen([signal.nominal for signal in self.program.signals])

    @cached_property
    def centre(self) -> Array:
        """The equilibrium, and the nominal signals at which it is one."""
        return frozen(np.append(self.equilibrium, self.nominal))

    @cached_property
    def ranging(self) -> Flags:
        """For each state and signal, whether the HJB equation is imposed over its range."""
        return np.array(
            [True] * len(self.equilibrium) + [w.collocated for w in self.program.signals]
        )

    def _set_points(self, x: Array) -> Array:
        if x.shape[1] == len(self.equilibrium):
            return self._operating_point
        return evaluate(self.program.auxiliary["set_point"], x, self.parameters)

    @cached_property
    def linearisation(self) -> Linearisation:
        return linearise(self.program, self.parameters)

    @cached_property
    def _operating_point(self) -> Array:
        return frozen(evaluate(self.program.auxiliary["operating_point"], self.parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        # The receiver builds its own kernels: its cache and its processor may be different ones.
        return _restore, (self.program, self.backend.name, self.parameters)


_restored: dict[tuple[str, str], System] = {}


def _restore(program: Program, backend: str, parameters: Array) -> System:
    """A worker gets the system with every task, and loads its kernels only for the first."""
    key = (program.fingerprint, backend)
    if key not in _restored:
        _restored[key] = System.build(program, backend)
    return replace(_restored[key], parameters=frozen(parameters))
