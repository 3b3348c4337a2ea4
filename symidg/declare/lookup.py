"""Declare a lookup table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symidg.arrays import as_floats
from symidg.declare.limits import MAX_POINTS
from symidg.declare.trees import subexpressions, substitute
from symidg.declare.values import expected
from symidg.errors import InputError
from symidg.kernel import lookup
from symidg.kernel.tables import Table

#: By the name that text calls each. A slope is what the derivative of a table is printed as.
LOOKUPS = {each.__name__: each for each in (lookup.interp, lookup.interp_slope)}


def interp(x: Any, breakpoints: Any, values: Any) -> sp.Expr:
    """A lookup table for use in SymPy expressions, with the meaning of ``numpy.interp``.

    Args:
        x: The expression to look up.
        breakpoints: Strictly increasing numbers (points,).
        values: A number (points,) for each breakpoint. Beyond the ends, the first and the last
            hold.

    Returns:
        An expression that can be differentiated and compiled.
    """
    if not isinstance(x, sp.Expr | int | float):
        raise expected("a SymPy expression to look up", x)
    return looked_up("interp", sp.sympify(x, strict=True), breakpoints, values)


def looked_up(name: str, at: sp.Expr, breakpoints: Sequence[Any], values: Sequence[Any]) -> sp.Expr:
    """The call of the lookup called ``name``, whose table is checked."""
    x, y = as_floats(breakpoints, "interp's breakpoints"), as_floats(values, "interp's values")
    if x.ndim != 1 or x.shape != y.shape or not 2 <= len(x) <= MAX_POINTS:
        raise InputError(
            f"interp needs a list of 2 to {MAX_POINTS} breakpoints and a list of as many values, "
            f"but got {x.size} and {y.size}."
        )
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("interp's breakpoints and values must be finite; remove the others.")
    if len(late := np.flatnonzero(x[1:] <= x[:-1])):
        raise InputError(
            f"interp's breakpoints must increase, but number {late[0] + 2}, {x[late[0] + 1]:g}, "
            f"follows {x[late[0]]:g}. Sort the points, and give a step a small width."
        )
    table = Table(tuple(x.tolist()), tuple(y.tolist()))
    if not np.isfinite(table.slopes).all():
        raise InputError("interp's table is too steep for double precision; widen its steps.")
    return LOOKUPS[name](at, lookup.Points(table), evaluate=bool(at.is_Number))


def with_tables(expression: sp.Basic) -> sp.Basic:
    """``expression``, with tables for the calls that ``sympy.Function("interp")`` makes."""
    tables: dict[sp.Basic, sp.Basic] = {}
    for part in subexpressions(expression):
        if isinstance(part, AppliedUndef) and part.name == "interp" and len(part.args) == 3:
            at, *lists = part.args
            tables[part] = looked_up("interp", substitute(at, tables), *map(_items, lists))
    return substitute(expression, tables) if tables else expression


def _items(listed: sp.Basic) -> list[sp.Basic]:
    return list(listed) if hasattr(listed, "__len__") else [listed]
