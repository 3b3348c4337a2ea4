"""The default back end: a game's batch kernels in C, and the runtime that Python calls them by.

The runtime and its Cython binding are the same for every game, so they are compiled only once.
"""

from symidg.derive.program import Program
from symidg.emit.c import LanesPrinter
from symidg.emit.templates import render
from symidg.kernel.operations import LIBRARY

#: The functions that lanes.h defines by hand.
_BUILT_IN = ("sqrt", "fabs", "floor", "sin", "cos")
_SHARED = {"functions": [name for name in LIBRARY if name not in _BUILT_IN]}


def batch_sources(program: Program) -> dict[str, str]:
    """The files of the game's library, by name."""
    kernels = [(kernel, LanesPrinter(kernel).body()) for kernel in program.kernels.values()]
    return _fixed("lanes.h", "sine.h") | {
        "batch.c": render("native/batch.c", program=program, kernels=kernels)
    }


def runtime_sources() -> dict[str, str]:
    """The files of the extension module, by name."""
    return _fixed("lanes.h", "sine.h", "runtime.h", "runtime.c", "binding.pyx")


def _fixed(*names: str) -> dict[str, str]:
    return {name: render(f"native/{name}", **_SHARED) for name in names}
