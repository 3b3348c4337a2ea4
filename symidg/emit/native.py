"""The default back end: a game's batch kernels in C, and the runtime that Python calls them by.

The runtime and its binding are the same for every game, so they are compiled only once.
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
    return fixed_sources("export.h", "lanes.h", "sine.h") | {
        name: render(f"native/{name}", program=program, kernels=kernels)
        for name in ("batch.h", "batch.c")
    }


def runtime_sources() -> dict[str, str]:
    """The files of the runtime and its binding, by name."""
    runtime = fixed_sources("lanes.h", "sine.h", "runtime.h", "runtime.c")
    return runtime | binding_sources("binding")


def binding_sources(name: str) -> dict[str, str]:
    """A binding in Cython, and the same in C for Python's stable ABI."""
    return fixed_sources(f"{name}.pyx", f"{name}_abi.c", "stable_abi.h", "export.h")


def fixed_sources(*names: str) -> dict[str, str]:
    """Files that are the same for every game."""
    return {name: render(f"native/{name}", **_SHARED) for name in names}
