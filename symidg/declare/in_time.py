"""Functions that reach over time: ``rate`` in ``[data]``, and ``ahead`` in feedforward terms."""

from collections.abc import Iterator

import sympy as sp
from sympy.core.function import AppliedUndef

from symidg.declare.trees import subexpressions, substitute
from symidg.errors import InputError
from symidg.kernel.lower import constant_value

rate, ahead = sp.Function("rate"), sp.Function("ahead")
rate.__module__ = ahead.__module__ = __name__  # SymPy 1.13 pickles them by their place

#: By name, where each may stand.
PLACES = {
    "rate": "in the [data] section; give its value a name there, as a state or a signal",
    "ahead": "in a player's feedforward terms",
}
_USAGE = {
    "rate": "Write rate(e), or rate(e, T) with a time constant of T >= 0 seconds.",
    "ahead": "Write ahead(e, T), with T a number of seconds.",
}


def calls_of(name: str, expression: sp.Basic) -> Iterator[sp.Expr]:
    """The calls of ``name``, inner ones first."""
    return (
        part
        for part in subexpressions(expression)
        if isinstance(part, AppliedUndef) and part.name == name
    )


def seconds_of(call: sp.Expr) -> float | None:
    """Its second argument, if it has one."""
    if call.name == "rate" and len(call.args) == 1:
        return None
    if len(call.args) != 2 or call.args[1].free_symbols:
        raise InputError(_USAGE[call.name])
    seconds = constant_value(call.args[1])
    if call.name == "rate" and seconds < 0:
        raise InputError(_USAGE[call.name])
    return seconds


def without_calls(name: str, expression: sp.Basic) -> sp.Basic:
    """With each call of ``name`` checked, and replaced by its operand."""
    operands: dict[sp.Basic, sp.Basic] = {}
    for call in calls_of(name, expression):
        seconds_of(call)
        operands[call] = substitute(call.args[0], operands)
    return substitute(expression, operands) if operands else expression


def derivative_order(expression: sp.Basic) -> int:
    """How many central differences lie inside one another in it."""
    orders: dict[sp.Basic, int] = {}
    for part in subexpressions(expression):
        central = isinstance(part, AppliedUndef) and part.name == "rate" and len(part.args) == 1
        orders[part] = central + max((orders[arg] for arg in part.args), default=0)
    return orders[expression]
