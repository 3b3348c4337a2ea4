"""The C library of a game: its kernels, one sample at a time, and the online learner.

The same files are compiled for ``Learner`` and exported for embedding.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from symidg.arrays import Array
from symidg.derive.program import Program
from symidg.emit import learner_layout as layout
from symidg.emit.c import ScalarPrinter, literal
from symidg.emit.names import identifier
from symidg.emit.native import binding_sources, fixed_sources
from symidg.emit.templates import render
from symidg.kernel.graph import Kernel

#: The learner needs only these kernels, so they have a file of their own.
_ROWS = (
    "operating_point",
    "policy_rows",
    "hjb_rows",
    "stationarity_rows",
    "set_point",
    "feedforward_rows",
)
_PARTS = ("learner", "options", "record", "samples", "instruments", "linear", "rls", "paper")
#: A header of one of these names would hide the system's from every file that is built with it.
_SYSTEM_HEADERS = """
    alloca assert complex ctype endian errno fcntl features fenv float inttypes iso646 limits locale
    malloc math memory newlib pthread python reent sched setjmp signal stdalign stdarg stdatomic
    stdbool stddef stdint stdio stdlib stdnoreturn string strings tgmath threads time uchar unistd
    wchar wctype
"""


def c_prefix(name: str) -> str:
    """What the symbols and files of the game ``name`` start with."""
    prefix = identifier(name)
    if not prefix[:1].isalpha() or prefix.lower() in _SYSTEM_HEADERS.split():
        return f"game_{prefix}".rstrip("_")
    return prefix


def c_sources(
    program: Program,
    single: bool = False,
    priors: Sequence[Array] | None = None,
    defaults: Mapping[str, Sequence[tuple[float, str]]] | None = None,
) -> dict[str, str]:
    """``include/NAME.h`` and ``src/*``, by path, in double or single precision.

    ``priors`` holds for each player the leading joined weights that the learner starts from.
    ``defaults`` become constant arrays: values with their labels, by the name of an input.
    """
    context = c_context(program, single)
    context.update(priors=priors or (), defaults=defaults)
    parts = [*_PARTS, *["defaults"] * bool(defaults), *["delay"] * program.reacts]
    prefix = context["p"]
    rows = [kernel for kernel in context["kernels"] if kernel.name in _ROWS]
    model = [kernel for kernel in context["kernels"] if kernel.name not in _ROWS]
    return {
        f"include/{prefix}.h": render("c/api.h", **context),
        f"src/{prefix}_internal.h": render("c/internal.h", **context),
        f"src/{prefix}_model.c": render("c/kernels.c", **context, chosen=model),
        f"src/{prefix}_rows.c": render("c/kernels.c", **context, chosen=rows),
        **{f"src/{prefix}_{part}.c": render(f"c/{part}.c", **context) for part in parts},
    }


def native_sources(program: Program) -> dict[str, str]:
    """What Python loads: the library in double precision, with entry points of fixed names."""
    prefix = c_prefix(program.name)
    sources = c_sources(program)
    del sources[f"src/{prefix}_model.c"]
    entry = render("native/learner_entry.c", p=prefix, inputs=len(program.input_names))
    return sources | fixed_sources("export.h") | {"entry.c": entry}


def stepper_sources() -> dict[str, str]:
    """The binding that steps any game's learner."""
    return fixed_sources("stepper.h") | binding_sources("learner_binding")


def _number(value: float, single: bool) -> str:
    """NAN and INFINITY are floats, which a strict compiler will not widen silently."""
    text = literal(value, single)
    return text if single or math.isfinite(value) else f"(double){text}"


class _StrictPrinter(ScalarPrinter):
    def constant(self, value: float) -> str:
        return _number(value, self._single)


def c_context(program: Program, single: bool) -> dict[str, Any]:
    """What the library's templates know of a game."""
    prefix, real = c_prefix(program.name), "float" if single else "double"
    point = replace(
        program.auxiliary["operating_point"],
        summary="The equilibrium state, then the trim controls that hold it.",
        labels=program.state_names + program.control_names,
    )

    present = {"set_point": program.signals, "feedforward_rows": program.players[-1].fed.stop}

    def unused(kernel: Kernel) -> list[str]:
        read = {node.source[0] for node in kernel.nodes if node.op == "input"}
        return [each.name for each in kernel.inputs if each.name not in read]

    return {
        "program": program,
        "p": prefix,
        "P": prefix.upper(),
        "real": real,
        "f": "f" if single else "",
        "number": partial(_number, single=single),
        "inf": math.inf,
        "nan": math.nan,
        "kernels": [
            *program.kernels.values(),
            point,
            *(program.auxiliary[n] for n in present if present[n]),
        ],
        "body": lambda kernel: _StrictPrinter(kernel, real, single).body(),
        "unused": unused,
        "layout": layout,
        "options": layout.options(program),
        "sizes": layout.sizes(program),
        "tuning": layout.SINGLE if single else layout.DOUBLE,
    }
