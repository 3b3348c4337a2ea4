"""The back ends behind a model. They trust their caller to have checked shapes."""

import ctypes
from collections.abc import Sequence
from itertools import chain
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np

from symidg.arrays import Array, Flags, Indices, gram_factor
from symidg.build.libraries import address_of, load_native
from symidg.derive.program import Program
from symidg.emit.casadi import casadi_source
from symidg.emit.native import batch, runtime_sources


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


#: States and controls, with a row for each sample.
Samples = tuple[Array, Array]


class Fused(NamedTuple):
    """What ``fold_moments`` needs to know, besides the samples."""

    trim: Array
    #: For each control, whether its instruments are past means; for each term, its noise share.
    needed: Flags
    noise_shares: Array
    #: For each control, whether the Gram matrix will do, which is quicker than the QR factor.
    gram: Flags
    #: The bounds of suspects.h for each channel, and then the gap in time; empty for no check.
    bounds: Array
    #: The rows of all stretches together at which cells begin, and then their number.
    edges: Indices


class NativeBackend:
    """Generated C behind a Cython binding, or behind ctypes where that cannot be built."""

    name = "cython"
    _EVALUATE, _FOLD_POLICY, _FOLD_MOMENTS = range(3)

    def __init__(self, program: Program) -> None:
        sources, tapes = batch(program)
        self._library, self._runtime = load_native(
            sources, ("-include", "batch.h"), "binding", runtime_sources()
        )
        self.remark = "" if isinstance(self._runtime, ModuleType) else "bound through ctypes"
        self.lanes = ctypes.c_int.in_dll(self._library, "symidg_lanes").value
        self._kernels = {
            name: (
                0 if words else address_of(self._library[f"symidg_{name}"]),
                np.array(words, np.int32),
                np.array(coefficients, float),
            )
            for name, (words, coefficients) in tapes.items()
        }
        self._outputs = {name: len(each.outputs) for name, each in program.kernels.items()}
        self._widths = np.array([len(control.terms) for control in program.controls], np.intp)

    def evaluate(
        self,
        kernel: str,
        samples: Sequence[Array],
        shared: Sequence[Array],
        out: Array | None = None,
    ) -> Array:
        x, u = samples if len(samples) == 2 else (samples[0], samples[0][:, :0])
        out = self._allocate(len(x), self._outputs[kernel]) if out is None else out
        self._run(self._EVALUATE, kernel, shared, (x, u, out))
        return out

    def fold_policy(
        self, pieces: Sequence[Samples], parameters: Array, trim: Array, wanted: Flags
    ) -> tuple[list[Array], Array]:
        """The triangular factor of each wanted control's rows (terms, u - trim), and the box.

        The box is the least and the greatest value of each state; it is not finite if one was not.
        """
        sizes = self._widths + 1
        flat, box = np.zeros(sizes @ sizes), np.empty((2, pieces[0][0].shape[1]))
        arrays = (trim, self._widths, wanted, flat, box, *chain.from_iterable(pieces))
        self._run(self._FOLD_POLICY, "policy_rows", [parameters], arrays)
        return _matrices(flat, sizes, sizes), box

    def fold_moments(
        self, stretches: Sequence[tuple[Array, Array, Array, Array]], parameters: Array, how: Fused
    ) -> tuple[list[Array], list[Array], Array, int]:
        """Each control's factor of (instruments, terms, u - trim) and its cells, and the box.

        A stretch has states, controls, times and the rows' weights; the last two may have no
        columns. Only the stretches before the first that is not within ``how.bounds`` count, and
        their number comes last.
        """
        widths, sizes = self._widths, 2 * self._widths + 1
        flat, box = np.zeros(sizes @ sizes), np.empty((2, stretches[0][0].shape[1]))
        cells = np.zeros((len(how.edges) - 1, widths @ (widths + 1)))
        arrays = (how.trim, widths, *how[1:], flat, cells, box, *chain.from_iterable(stretches))
        suspect = self._run(self._FOLD_MOMENTS, "policy_rows", [parameters], arrays)
        squares = zip(_matrices(flat, sizes, sizes), how.gram, strict=True)
        factors = [gram_factor(each) if gram else each for each, gram in squares]
        taken = suspect - 1 if suspect else len(stretches)
        return factors, _matrices(cells, widths, widths + 1), box, taken

    def _run(self, routine: int, kernel: str, shared: Sequence[Array], arrays: tuple) -> Any:
        address, tape, coefficients = self._kernels[kernel]
        values = np.concatenate((*shared, coefficients))
        return self._runtime.run(routine, address, (tape, values, *arrays))

    def _allocate(self, count: int, width: int) -> Array:
        """Columns start on cache lines, an odd number apart so that they use different sets."""
        if count < 64:
            return np.empty((count, width))
        stride = (-(-count // 8) | 1) * 8
        memory = np.empty(width * stride + 8)
        first = -memory.__array_interface__["data"][0] % 64 // 8
        return memory[first : first + width * stride].reshape(width, stride).T[:count]


def _matrices(flat: Array, rows: Indices, columns: Indices) -> list[Array]:
    """Views of those that stand one after another along the last axis."""
    found, first = [], 0
    for shape in zip(rows.tolist(), columns.tolist(), strict=True):
        end = first + shape[0] * shape[1]
        found.append(flat[..., first:end].reshape(*flat.shape[:-1], *shape))
        first = end
    return found


class CasadiBackend:
    """CasADi's virtual machine, which needs no compiler."""

    name = "casadi"
    lanes = 1
    remark = ""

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


BACKENDS: dict[str, type[Backend]] = {each.name: each for each in (NativeBackend, CasadiBackend)}
