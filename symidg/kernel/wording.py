"""Put a kernel's mathematics into words for messages and for reading, without SymPy."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Kernel

_SIGNS = {"add": " + ", "sub": " - ", "mul": "*", "div": "/", "pow": "**"}
#: Parts that lie deeper are left out of a message.
_SHOWN_LEVELS = 4
_DECIMAL = re.compile(r"`[^`]*`|(?<![\w.])(\d+)\.(\d+)")
#: Nobody types a number with more digits than the first. The second is enough to read.
_MOST_TYPED, _READ = 10, 6


def rounded(text: str) -> str:
    """A formula, with its long numbers cut down for reading."""

    def shorter(number: re.Match[str]) -> str:
        if not number[1] or len((number[1] + number[2]).lstrip("0")) <= _MOST_TYPED:
            return number[0]
        digits = max(_READ, len(number[1]))
        return np.format_float_positional(float(number[0]), digits, fractional=False, trim="-")

    return _DECIMAL.sub(shorter, text)


def undefined_operation(kernel: Kernel, output: int, *arguments: ArrayLike) -> str:
    """The operation that makes an ``output`` infinite or NaN for the ``arguments``, in words."""
    values = evaluate(replace(kernel, outputs=tuple(range(len(kernel.nodes)))), *arguments)
    index = kernel.outputs[output]
    while True:
        op, args, *_ = kernel.nodes[index]
        used = [args[1] if values[args[0]] else args[2]] if op == "select" else args
        cause = next((arg for arg in used if not np.isfinite(values[arg])), None)
        if cause is None:
            break
        index = cause
    if not args:
        return "no branch of a choice is taken"
    numbers = [f"{values[arg] + 0:.3g}" for arg in args]
    if op == "div":
        divisor = _written(kernel, args[1], _SHOWN_LEVELS)
        return f"the division by {divisor} is {'/'.join(numbers)}"
    return f"{_written(kernel, index, _SHOWN_LEVELS)} is {op}({', '.join(numbers)})"


def _written(kernel: Kernel, index: int, levels: int) -> str:
    op, args, value, (name, at), _ = kernel.nodes[index]
    if op == "const":
        return f"{value:g}"
    if op == "input":
        return next(each.labels[at] for each in kernel.inputs if each.name == name)
    if not levels:
        return "..."
    parts = [_written(kernel, arg, levels - 1) for arg in args]
    if op in _SIGNS:
        return f"({_SIGNS[op].join(parts)})"
    return f"-{parts[0]}" if op == "neg" else f"{op}({', '.join(parts)})"
