"""The default back end: a game's batch kernels in C, and the runtime that Python calls them by.

The runtime and its Cython binding are the same for every game, so they are compiled only once.
"""

from symidg.derive.program import Program
from symidg.emit.c import LanesPrinter
from symidg.emit.templates import render
from symidg.kernel.operations import LIBRARY

_SHARED = {"functions": [name for name in LIBRARY if name not in ("sqrt", "fabs", "floor")]}


def batch_sources(program: Program) -> dict[str, str]:
    """The files of the game's library, by name."""
    kernels = [(kernel, LanesPrinter(kernel).body()) for kernel in program.kernels.values()]
    return {
        "lanes.h": render("native/lanes.h", **_SHARED),
        "batch.c": render("native/batch.c", program=program, kernels=kernels),
    }


def runtime_sources() -> dict[str, str]:
    """The files of the extension module, by name."""
    files = ("lanes.h", "runtime.h", "runtime.c", "binding.pyx")
    return {name: render(f"native/{name}", **_SHARED) for name in files}
