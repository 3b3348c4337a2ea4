"""The back ends behind a model. They trust their caller to have checked shapes."""

import ctypes
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array, triangular
from symidg.build.libraries import address_of, load_native
from symidg.derive.program import Program
from symidg.emit.casadi import casadi_source
from symidg.emit.native import batch_sources, runtime_sources

Flags = NDArray[np.bool_]


class Backend(Protocol):
    """A program's kernels, ready to run."""

    name: str
    #: How many samples one instruction handles.
    lanes: int
    #: What else a user should know of how it runs; mostly nothing.
    remark: str

    def __init__(self, program: Program) -> None: ...

    def evaluate(
        self,
        kernel: str,
        samples: Sequence[Array],
        shared: Sequence[Array],
        out: Array | None = None,
    ) -> Array:
        """The outputs (samples, outputs), from the inputs that vary and those that do not."""

    def fold_policy(
        self, x: Array, u: Array, parameters: Array, trim: Array, wanted: Flags
    ) -> tuple[list[Array], Array]:
        """The triangular factor of each wanted control's rows (terms, u - trim), and the box.

        The box is the least and the greatest value of each state; it is not finite if one was not.
        """


class NativeBackend:
    """Generated C behind a Cython binding, or behind ctypes where that cannot be built."""

    name = "cython"

    def __init__(self, program: Program) -> None:
        self._library, self._runtime = load_native(
            batch_sources(program), ("-include", "batch.h"), "binding", runtime_sources()
        )
        self.remark = "" if isinstance(self._runtime, ModuleType) else "bound through ctypes"
        self.lanes = ctypes.c_int.in_dll(self._library, "symidg_lanes").value
        self._kernels = {
            name: (address_of(self._library[f"symidg_{name}"]), len(kernel.outputs))
            for name, kernel in program.kernels.items()
        }
        self._widths = np.array([len(control.terms) for control in program.controls], np.intp)

    def evaluate(
        self,
        kernel: str,
        samples: Sequence[Array],
        shared: Sequence[Array],
        out: Array | None = None,
    ) -> Array:
        address, width = self._kernels[kernel]
        x, u = samples if len(samples) == 2 else (samples[0], samples[0][:, :0])
        out = self._allocate(len(x), width) if out is None else out
        self._runtime.evaluate(address, x, u, np.concatenate(shared), out)
        return out

    def _allocate(self, count: int, width: int) -> Array:
        """Columns start on cache lines, an odd number apart so that they use different sets."""
        if count < 64:
            return np.empty((count, width))
        stride = (-(-count // 8) | 1) * 8
        memory = np.empty(width * stride + 8)
        first = -memory.ctypes.data % 64 // 8
        return memory[first : first + width * stride].reshape(width, stride).T[:count]

    def fold_policy(
        self, x: Array, u: Array, parameters: Array, trim: Array, wanted: Flags
    ) -> tuple[list[Array], Array]:
        sizes = (self._widths + 1).tolist()
        flat, box = np.zeros(sum(size * size for size in sizes)), np.empty((2, x.shape[1]))
        address, _ = self._kernels["policy_rows"]
        self._runtime.fold_policy(address, x, u, parameters, trim, self._widths, wanted, flat, box)
        factors = []
        for size in sizes:
            factors.append(flat[: size * size].reshape(size, size))
            flat = flat[size * size :]
        return factors, box


class CasadiBackend:
    """CasADi's virtual machine, which needs no compiler."""

    name = "casadi"
    lanes = 1
    remark = ""
    _BLOCK = 2048

    def __init__(self, program: Program) -> None:
        self._program = program
        self._functions: dict[str, Any] = {}
        exec(compile(casadi_source(program), "<symidg casadi>", "exec"), self._functions)

    def evaluate(
        self,
        kernel: str,
        samples: Sequence[Array],
        shared: Sequence[Array],
        out: Array | None = None,
    ) -> Array:
        if out is not None:
            out[...] = self.evaluate(kernel, samples, shared)
            return out
        function, count = self._functions[kernel], len(samples[0])
        out = np.empty((count, function.size1_out(0)))
        if not count:
            return out
        if count > 1:
            unvarying = list(range(len(samples), function.n_in()))
            function = function.map("batch", "serial", count, unvarying, [])
        arguments = [np.array(each, order="C").ravel() for each in (*samples, *shared)]
        buffer, run = function.buffer()
        for index, argument in enumerate(arguments):
            if argument.size:
                buffer.set_arg(index, argument.data)
        buffer.set_res(0, out.ravel().data)
        run()
        return out

    def fold_policy(
        self, x: Array, u: Array, parameters: Array, trim: Array, wanted: Flags
    ) -> tuple[list[Array], Array]:
        controls = self._program.controls
        factors: list[Array] = [np.zeros((len(control.terms) + 1,) * 2) for control in controls]
        for first in range(0, len(x), self._BLOCK):
            block = slice(first, first + self._BLOCK)
            rows = self.evaluate("policy_rows", [x[block]], [parameters])
            for index in np.flatnonzero(wanted):
                new = np.c_[rows[:, controls[index].policy], u[block, index] - trim[index]]
                factors[index] = triangular(np.vstack([factors[index], new]))
        return factors, np.array([x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])


BACKENDS: dict[str, type[Backend]] = {each.name: each for each in (NativeBackend, CasadiBackend)}
