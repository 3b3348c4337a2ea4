"""The functions of numbers that text may call, under the names of SymPy and of NumPy."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import sympy as sp

from symidg.declare.algebra import add, call, multiply, power, reciprocal
from symidg.declare.in_time import ahead, rate
from symidg.declare.limits import MAX_OPERANDS


class Function(NamedTuple):
    """How to build a call from ``fewest`` to ``most`` arguments."""

    build: Callable[..., sp.Expr]
    fewest: int = 1
    most: int = 1


def _plain(function: type, fewest: int = 1, most: int = 1) -> Function:
    return Function(partial(call, function), fewest, most)


def _log(value: sp.Expr, base: sp.Expr = sp.E) -> sp.Expr:
    return multiply(call(sp.log, value), reciprocal(call(sp.log, base)))


def _wrap(angle: sp.Expr) -> sp.Expr:
    return add(call(sp.Mod, add(angle, sp.pi), 2 * sp.pi), -sp.pi)


_CIRCULAR = [name + h for name in ("sin", "cos", "tan", "cot", "sec", "csc") for h in ("", "h")]

FUNCTIONS: dict[str, Function] = {
    **{name: _plain(getattr(sp, name)) for name in _CIRCULAR},
    **{arc + name: _plain(getattr(sp, "a" + name)) for name in _CIRCULAR for arc in ("a", "arc")},
    **{name: _plain(getattr(sp, name)) for name in ("exp", "erf", "sinc", "sign", "floor")},
    **dict.fromkeys(["atan2", "arctan2"], _plain(sp.atan2, 2, 2)),
    **dict.fromkeys(["abs", "Abs"], _plain(sp.Abs)),
    **dict.fromkeys(["ceil", "ceiling"], _plain(sp.ceiling)),
    **dict.fromkeys(["heaviside", "Heaviside"], _plain(sp.Heaviside, 1, 2)),
    **dict.fromkeys(["min", "Min"], _plain(sp.Min, 2, MAX_OPERANDS)),
    **dict.fromkeys(["max", "Max"], _plain(sp.Max, 2, MAX_OPERANDS)),
    **dict.fromkeys(["mod", "Mod"], _plain(sp.Mod, 2, 2)),
    "pow": Function(power, 2, 2),
    "sqrt": Function(partial(power, exponent=sp.S.Half)),
    "Rational": Function(lambda above, below: multiply(above, reciprocal(below)), 2, 2),
    "ln": Function(_log),
    "log": Function(_log, 1, 2),
    "log2": Function(partial(_log, base=sp.Integer(2))),
    "log10": Function(partial(_log, base=sp.Integer(10))),
    "wrap": Function(_wrap),
    "rate": Function(rate, 1, 2),
    "ahead": Function(ahead, 2, 2),
}
