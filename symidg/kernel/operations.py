"""The closed set of operations. The NumPy function beside each name defines its meaning.

Everything is real and follows IEEE 754: a value outside a function's domain is NaN, and NaN passes
through every operation but a comparison (where it is unequal to all) and the branch that a
``select`` does not take. So ``pow`` of a negative base is NaN unless the exponent is whole.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from symidg.kernel.tables import Table

#: Functions that C's math library has under the same name.
LIBRARY: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "fabs": np.abs,
    "floor": np.floor,
    "pow": np.power,
    "atan2": np.arctan2,
}

#: Operations whose result is a truth value; only ``select`` and they themselves take one.
CONDITIONS: dict[str, Callable[..., Any]] = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}

#: Operations on a node's table and one operand.
LOOKUPS: dict[str, Callable[[Table, Any], Any]] = {"interp": Table.interp, "slope": Table.slope}

MEANING: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "select": np.where,
    **LIBRARY,
    **CONDITIONS,
}
