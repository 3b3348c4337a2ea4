"""A program's kernels at given parameter values: what the run layer computes with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from symidg.arrays import Array, frozen
from symidg.build.backends import BACKENDS, Backend
from symidg.build.linearisation import Linearisation, linearise
from symidg.derive.program import Program
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Input


@dataclass(frozen=True, eq=False)
class System:
    """The unchecked core of a ``Model``."""

    program: Program
    backend: Backend
    parameters: Array

    @classmethod
    def build(cls, program: Program, backend: str) -> "System":
        return cls(program, BACKENDS[backend](program), frozen([*program.parameters.values()]))

    def __call__(self, kernel: str, x: Array, *weights: Array) -> Array:
        """A kernel of the states alone, over a batch."""
        return self.backend.evaluate(kernel, [x], [self.parameters, *weights])

    def signature(self, kernel: str) -> tuple[Sequence[Input], int]:
        """Its inputs besides the parameters, and the number of its outputs."""
        found = self.program.kernels[kernel]
        return [each for each in found.inputs if each.name != "parameters"], len(found.outputs)

    def value_rates(self, x: Array, velocity: Array) -> list[Array]:
        """For each player, ∇φ · velocity."""
        rates = evaluate(self.program.auxiliary["value_rates"], x, velocity, self.parameters)
        ends = np.cumsum([len(player.value_basis) for player in self.program.players])
        return np.split(rates, ends[:-1], axis=1)

    @property
    def equilibrium(self) -> Array:
        return self._operating_point[: len(self.program.states)]

    @property
    def trim(self) -> Array:
        return self._operating_point[len(self.program.states) :]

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
