"""Turn what users give as symbols and expressions into checked SymPy in plain symbols."""

import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from symidg.declare.in_time import PLACES
from symidg.declare.lookup import with_tables
from symidg.declare.parser import as_quantity, is_condition, parse, undeclared
from symidg.declare.trees import check_size, subexpressions, substitute
from symidg.declare.values import as_name, as_table, as_tuple, check_unique, expected
from symidg.errors import InputError, check_choice
from symidg.kernel.graph import Graph
from symidg.kernel.lower import Lowering, constant_value

#: What can stand for a state, a control or a parameter.
_VARIABLES = (sp.Symbol, AppliedUndef, sp.Derivative, sp.Indexed, MatrixElement)


def as_symbol(variable: object) -> sp.Symbol:
    """The plain symbol for a name, a symbol, or the ``q(t)`` and its derivatives of mechanics."""
    match variable:
        case str():
            return sp.Symbol(as_name(variable).strip())
        case sp.Symbol():
            as_name(variable.name)
            return variable
        case AppliedUndef():
            return as_symbol(variable.func.__name__)
        case sp.Derivative(expr=AppliedUndef()):
            return as_symbol(f"{as_symbol(variable.expr).name}_{'d' * variable.derivative_count}ot")
        case sp.Indexed() | MatrixElement():
            return as_symbol(str(variable))
    raise expected("a name, a SymPy symbol or a function of time such as q(t)", variable)


def as_sympy(value: object, names: Mapping[str, sp.Symbol], columns: bool = False) -> sp.Basic:
    """Text, a number or SymPy, as a SymPy number or condition within the limits."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        return names[value] if value in names else parse(value, names, columns)
    if isinstance(value, sp.Basic):
        if not value.is_Matrix and (isinstance(value, sp.Expr) or is_condition(value)):
            value = with_tables(value)
            check_size(value)
            return value
    elif isinstance(value, Integral | Fraction) and not isinstance(value, bool):
        return sp.Rational(int(value.numerator), int(value.denominator))
    elif isinstance(value, Real) and not isinstance(value, bool):
        return sp.Float(float(value)) if value else sp.S.Zero
    raise expected("a number, or an expression as text or in SymPy", value)


def as_number(value: object) -> float:
    """A finite number, which may be written as a constant expression such as ``"pi/2"``."""
    number = constant_value(Scope([]).expression(value))
    if math.isnan(number):  # a Piecewise with no branch to take
        raise expected("a finite number", value)
    return number


def as_interval(value: object, open_ended: bool) -> tuple[float, float]:
    """A lower and an upper end. If ``open_ended``, either may be infinite or None."""
    ends = as_tuple(value)
    if len(ends) != 2:
        raise expected("a pair [lower, upper]", value)
    lower, upper = (
        far if open_ended and (end is None or _is_infinite(end, far)) else as_number(end)
        for end, far in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if lower >= upper:
        raise InputError(f"The lower end, {lower:g}, must be below the upper end, {upper:g}.")
    return lower, upper


def _is_infinite(end: object, infinity: float) -> bool:
    return isinstance(end, Real | sp.Number | str) and end in (infinity, str(infinity))


class Scope:
    """The declared variables, and one graph to which all expressions in them are lowered."""

    def __init__(self, variables: Sequence[object]) -> None:
        symbols = [as_symbol(variable) for variable in variables]
        check_unique((symbol.name for symbol in symbols), "the game's variables")
        self.names = {symbol.name: symbol for symbol in symbols}
        self._renamed = {
            variable: symbol
            for variable, symbol in zip(variables, symbols, strict=True)
            if not isinstance(variable, str | sp.Symbol)
        }
        self.graph = Graph()
        inputs = self.graph.inputs("x", len(symbols))
        self.lower = Lowering(self.graph, dict(zip(symbols, inputs, strict=True)))

    def expression(
        self, value: object, without: Collection[sp.Symbol] = (), remedy: str = ""
    ) -> sp.Expr:
        """``value`` in plain symbols, none of them in ``without``, and fit to be compiled."""
        given = as_quantity(as_sympy(value, self.names))
        # Wholes come before their parts, so that an undeclared q(t) is named rather than its t.
        for part in reversed(list(subexpressions(given, self._renamed))):
            # SymPy leaves derivatives by symbols undone where it doubts that those are real.
            undone = isinstance(part, sp.Derivative) and set(part.variables) <= set(
                self.names.values()
            )
            if isinstance(part, _VARIABLES) and not undone:
                self._check_declared(part)
        expression = self.plain(given)
        for part in subexpressions(expression):
            if part in without:
                raise InputError(f"It must not depend on {part.name}. {remedy}")
        self.lower(expression)
        return expression

    def plain(self, expression: sp.Basic) -> sp.Basic:
        """With symbols for the declared functions of time."""
        return substitute(expression, self._renamed) if self._renamed else expression

    def table(self, value: Any, keys: Sequence[sp.Symbol], what: str) -> dict[sp.Symbol, Any]:
        """A mapping from some of ``keys``, which the user may give by name."""
        entries = [(as_symbol(key).name, entry) for key, entry in as_table(value).items()]
        check_unique((name for name, _ in entries), "the keys")
        for name, _ in entries:
            check_choice(what, name, (key.name for key in keys))
        return {self.names[name]: entry for name, entry in entries}

    def _check_declared(self, part: sp.Basic) -> None:
        if isinstance(part, sp.Derivative):
            raise InputError(
                f"The derivative {part} is not declared. Make it a state, substitute for it, or "
                "carry it out with doit() on real symbols."
            )
        if isinstance(part, AppliedUndef):
            if part.name in PLACES:
                raise InputError(f"{part.name}(...) can stand only {PLACES[part.name]}.")
            table = f"symidg.interp({part.args[0] if part.args else 'x'}, breakpoints, values)"
            if hasattr(part, "_imp_"):
                raise InputError(
                    f"The function {part} is Python code, which cannot be compiled. Sample it, and "
                    f"write it as the lookup table {table}."
                )
            raise InputError(
                f"The function {part} is not declared; declare or remove it, or give its values as "
                f"the lookup table {table}."
            )
        name = as_symbol(part).name
        if name not in self.names:
            raise undeclared(name, self.names)
        if part != self.names[name]:
            declared = next((v for v, s in self._renamed.items() if s.name == name), None)
            raise InputError(
                f"{sp.srepr(part)} is used, but {sp.srepr(declared or self.names[name])} is "
                "declared. To SymPy, symbols of differing assumptions or kinds are different "
                "symbols; use the declared one throughout."
            )
