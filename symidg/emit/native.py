"""The default back end: a game's batch kernels, and the runtime that Python calls them by.

Small kernels are printed as C, and large ones as tapes, which the runtime interprets. The runtime
and its binding are the same for every game, so they are compiled only once.
"""

from typing import NamedTuple

from symidg.derive.program import Program
from symidg.emit.c import LanesPrinter
from symidg.emit.learner_layout import DOUBLE
from symidg.emit.tape import OPERATIONS, Tape, record
from symidg.emit.templates import render
from symidg.kernel.operations import LIBRARY

#: The nodes and outputs of the largest kernel that is compiled. A compiler's time grows with their
#: square, and the interpreter takes only about twice as long as compiled code.
LARGEST = 2000
#: The functions that lanes.h defines by hand.
_BUILT_IN = ("sqrt", "fabs", "floor", "sin", "cos")
_SHARED = {
    "functions": [name for name in LIBRARY if name not in _BUILT_IN],
    "library": [*LIBRARY],
    "operations": OPERATIONS,
    "instrument_rows": DOUBLE.instrument_rows,
    "glitch": DOUBLE.glitch,
}


class Batch(NamedTuple):
    #: The files of the game's library, by name.
    sources: dict[str, str]
    #: For each kernel. That of a compiled one has coefficients, but no words.
    tapes: dict[str, Tape]


def batch(program: Program) -> Batch:
    kernels, tapes = [], {}
    for name, kernel in program.kernels.items():
        if len(kernel.nodes) + len(kernel.outputs) > LARGEST and not kernel.lookups:
            tapes[name] = record(kernel)
        else:
            printer = LanesPrinter(kernel)
            kernels.append((kernel, printer.body()))
            tapes[name] = Tape([], [*printer.coefficients])
    own = {name: render(f"native/{name}", kernels=kernels) for name in ("batch.h", "batch.c")}
    return Batch(fixed_sources("export.h", "lanes.h", "sine.h") | own, tapes)


def runtime_sources() -> dict[str, str]:
    """The files of the runtime and its binding, by name."""
    headers = ("lanes", "sine", "blocks", "qr", "suspects", "tape", "moments", "runtime")
    runtime = fixed_sources(*(f"{name}.h" for name in headers), "runtime.c")
    return runtime | binding_sources("binding")


def binding_sources(name: str) -> dict[str, str]:
    """A binding in Cython, and the same in C for Python's stable ABI."""
    return fixed_sources(f"{name}.pyx", f"{name}_abi.c", "stable_abi.h", "export.h")


def fixed_sources(*names: str) -> dict[str, str]:
    """Files that are the same for every game."""
    return {name: render(f"native/{name}", **_SHARED) for name in names}
