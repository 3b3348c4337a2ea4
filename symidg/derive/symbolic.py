"""Read a kernel back as SymPy, to show it or to design a basis from it."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from symidg.declare.notation import latex, text
from symidg.derive.program import Term
from symidg.kernel.graph import Kernel
from symidg.kernel.lookup import Points, interp, interp_slope

#: A choice of more branches is written flat, since SymPy recurses on nested ones.
_MOST_NESTED = 8
_SYMPY: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "fabs": sp.Abs,
    "lt": sp.Lt,
    "le": sp.Le,
    "eq": sp.Eq,
    "and": sp.And,
    "or": sp.Or,
    "not": sp.Not,
    "select": lambda condition, a, b: _choice(condition, a, b),
    "interp": interp,
    "slope": interp_slope,
}


def to_sympy(kernel: Kernel, arguments: Mapping[str, Sequence[sp.Expr]]) -> list[sp.Expr]:
    """The outputs. An input that is not among ``arguments`` appears by its labels."""
    inputs = {each.name: list(map(sp.Symbol, each.labels)) for each in kernel.inputs}
    inputs |= {name: list(values) for name, values in arguments.items()}
    values: list[Any] = []
    for op, args, value, (name, index), table in kernel.nodes:
        if op == "const":
            values.append(_number(value))
        elif op == "input":
            values.append(inputs[name][index])
        elif table:
            values.append(_SYMPY[op](values[args[0]], Points(table)))
        else:
            values.append((_SYMPY.get(op) or getattr(sp, op))(*(values[arg] for arg in args)))
    return [values[index] for index in kernel.outputs]


def term(expression: sp.Expr) -> Term:
    return Term(text(expression), latex(expression))


def _choice(condition: sp.Basic, taken: sp.Expr, other: sp.Expr) -> sp.Expr:
    branches = [(taken, condition), (other, sp.true)]
    while isinstance(branches[-1][0], sp.Piecewise) and branches[-1][1] is sp.true:
        branches += branches.pop()[0].args
    if len(branches) > _MOST_NESTED:
        return sp.Piecewise(*branches, evaluate=False)
    return sp.Piecewise((taken, condition), (other, True))


def _number(value: float) -> sp.Expr:
    """Small fractions stay exact, so that SymPy cancels them."""
    simple = math.isfinite(value) and abs(value) < 1e6 and (value * 16).is_integer()
    return sp.Rational(value) if simple else sp.Float(value)
