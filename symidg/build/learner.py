"""The learner's memory as a NumPy record, and the compiled C that steps it."""

import ctypes
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array
from symidg.build.libraries import load_extension, load_library
from symidg.derive.program import Program
from symidg.emit import learner_layout as layout
from symidg.emit.learner import binding_sources, native_sources
from symidg.errors import BuildError

#: Without contraction, Python gets the numbers of an exported library that is built as plain C99.
_FLAGS = ("-Iinclude", "-ffp-contract=off", "-fvisibility=hidden")

_loaded: dict[str, tuple[Any, ctypes.CDLL]] = {}


class State:
    """The members of the C struct, and of its options, as arrays that share its memory."""

    def __init__(self, program: Program, size: int = 0) -> None:
        sizes = layout.sizes(program)

        def members(fields: Iterable[layout.Field]) -> list[Any]:
            return [
                (name, kind.replace("real", "float64"), tuple(map(sizes.get, shape.split())))
                for name, shape, _, kind in fields
            ]

        options = np.dtype(members(layout.OPTIONS), align=True)
        rest = members(field for fields in layout.STATE.values() for field in fields)
        struct = np.dtype([("options", options), *rest], align=True)
        self.memory = np.zeros(-(-max(size, struct.itemsize) // 8))
        record = np.ndarray((), struct, self.memory.data)
        self.size = struct.itemsize
        self.fields: dict[str, NDArray[Any]] = {
            **{field.name: record["options"][field.name] for field in layout.OPTIONS},
            **{name: record[name] for name, *_ in rest},
        }
        vars(self).update(self.fields)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class NativeLearner:
    """The generated C, compiled on first use."""

    def __init__(self, program: Program) -> None:
        binding, self._library = _load(program)
        shared, whole = (ctypes.c_size_t * 2).in_dll(self._library, "symidg_entry_sizes")
        self.state = State(program, whole)
        if self.state.size != shared:
            raise BuildError(
                "The compiler lays out structs in an unusual way. Take any packing option out of "
                'CC and SYMIDG_CFLAGS, or use backend="casadi".'
            )
        step = ctypes.cast(self._library.symidg_entry_step, ctypes.c_void_p).value
        sample = np.empty(len(program.states) + len(program.controls))
        self._stepper = binding.Stepper(step, self.state.memory, sample, len(program.states))
        self.step = self._stepper.step

    def start(self) -> int:
        address = ctypes.c_void_p(self.state.memory.ctypes.data)
        return int(self._library.symidg_entry_init(address))

    def replay(
        self, x: Array, u: Array, dt: Array, marks: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int8], Array]:
        weights = self.state.weights
        statuses = np.empty(len(dt), np.int8)
        history = np.empty((np.count_nonzero(marks), *weights.shape))
        x, u, dt = (np.ascontiguousarray(each, np.float64) for each in (x, u, dt))
        self._stepper.replay(x, u, dt, statuses, np.ascontiguousarray(marks), weights, history)
        return statuses, history


def _load(program: Program) -> tuple[Any, ctypes.CDLL]:
    if program.fingerprint not in _loaded:
        with ThreadPoolExecutor(1) as pool:
            binding = pool.submit(load_extension, "learner_binding", binding_sources())
            library = load_library(native_sources(program), *_FLAGS)
        _loaded[program.fingerprint] = binding.result(), library
    return _loaded[program.fingerprint]
