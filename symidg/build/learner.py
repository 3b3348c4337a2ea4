"""The learner's memory as a NumPy record, and the compiled C that steps it."""

import ctypes
import struct
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array
from symidg.build.libraries import address_of, load_native
from symidg.derive.program import Program
from symidg.emit import learner_layout as layout
from symidg.emit.learner import native_sources, stepper_sources
from symidg.errors import BuildError

#: Without contraction, Python gets the numbers of an exported library that is built as plain C99.
_FLAGS = ("-Iinclude", "-ffp-contract=off", "-fvisibility=hidden")

_loaded: dict[str, tuple[ctypes.CDLL, Any]] = {}


class State:
    """The members of the C struct, and of its options, as arrays that share its memory."""

    def __init__(self, program: Program, size: int = 0) -> None:
        sizes = layout.sizes(program)

        def members(fields: Iterable[layout.Field]) -> list[Any]:
            return [
                (name, kind.replace("real", "float64"), tuple(map(sizes.get, shape.split())))
                for name, shape, _, kind in fields
            ]

        options = np.dtype(members(layout.options(program)), align=True)
        rest = members(field for fields in layout.state(program).values() for field in fields)
        whole = np.dtype([("options", options), *rest], align=True)
        self.memory = np.zeros(-(-max(size, whole.itemsize) // 8))
        record = np.ndarray((), whole, self.memory.data)
        self.size = whole.itemsize
        self.fields: dict[str, NDArray[Any]] = {
            **{field.name: record["options"][field.name] for field in layout.options(program)},
            **{name: record[name] for name, *_ in rest},
        }
        vars(self).update(self.fields)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class NativeLearner:
    """The generated C, compiled on first use."""

    def __init__(self, program: Program) -> None:
        self._library, binding = _load(program)
        shared, whole = (ctypes.c_size_t * 2).in_dll(self._library, "symidg_entry_sizes")
        self.state = State(program, whole)
        if self.state.size != shared:
            raise BuildError(
                "The compiler lays out structs in an unusual way. Take any packing option out of "
                'CC and SYMIDG_CFLAGS, or use backend="casadi".'
            )
        sizes = len(program.input_names), len(program.controls)
        self._sample = np.empty(sum(sizes))
        addresses = self.state.memory.ctypes.data, self._sample.ctypes.data
        step = address_of(self._library.symidg_entry_step)
        #: Takes x, u and dt. It holds only addresses (see stepper.h), so keep this object too.
        self.step = partial(binding.step, struct.pack("PPPnn", step, *addresses, *sizes))

    def start(self) -> int:
        return int(self._library.symidg_entry_init(_pointer(self.state.memory)))

    def replay(
        self, x: Array, u: Array, dt: Array, marks: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int8], Array]:
        statuses = np.empty(len(dt), np.int8)
        history = np.empty((np.count_nonzero(marks), *self.state.weights.shape))
        samples = [np.ascontiguousarray(each, np.float64) for each in (x, u, dt)]
        arrays = (*samples, np.ascontiguousarray(marks), statuses, history)
        self._library.symidg_entry_replay(
            _pointer(self.state.memory), ctypes.c_size_t(len(dt)), *map(_pointer, arrays)
        )
        return statuses, history


def _pointer(array: NDArray[Any]) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def _load(program: Program) -> tuple[ctypes.CDLL, Any]:
    if program.fingerprint not in _loaded:
        # Compiling the model has already warned of any compiler that does not work.
        _loaded[program.fingerprint] = load_native(
            native_sources(program), _FLAGS, "learner_binding", stepper_sources(), quiet=True
        )
    return _loaded[program.fingerprint]
