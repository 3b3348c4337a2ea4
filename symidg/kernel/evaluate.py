"""Evaluate a kernel with NumPy, for work too small or too rare to be worth compiling."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symidg.arrays import Array
from symidg.kernel.graph import Kernel
from symidg.kernel.operations import CONDITIONS, LOOKUPS, MEANING


def evaluate(
    kernel: Kernel, *arguments: ArrayLike, rounding: np.random.Generator | None = None
) -> Array:
    """The outputs (..., outputs) for one argument (..., size) for each input.

    With ``rounding``, every operation errs at random by about 1e-11 of its result, which shows how
    much of an output is lost to cancellation.
    """
    inputs = {
        declared.name: np.asarray(argument, dtype=np.float64)
        for declared, argument in zip(kernel.inputs, arguments, strict=True)
    }
    shape = np.broadcast_shapes(*(argument.shape[:-1] for argument in inputs.values()))
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for op, args, value, (name, index), table in kernel.nodes:
            if op == "const":
                values.append(value)
            elif op == "input":
                values.append(inputs[name][..., index])
            else:
                meaning = partial(LOOKUPS[op], table) if table else MEANING[op]
                values.append(meaning(*(values[arg] for arg in args)))
                if rounding is not None and op not in CONDITIONS:
                    values[-1] = values[-1] * rounding.uniform(1 - 1e-11, 1 + 1e-11, shape)
    outputs = np.empty((len(kernel.outputs), *shape))
    for at, index in enumerate(kernel.outputs):
        outputs[at] = values[index]
    return np.moveaxis(outputs, 0, -1)
