"""Lower SymPy to the closed set of operations. No other code gives an expression a meaning.

Symbols become input nodes, so their names never reach generated code as identifiers.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import sympy as sp
from sympy.logic.boolalg import Boolean

from symidg.errors import InputError
from symidg.kernel.differentiate import derivative
from symidg.kernel.graph import Graph, Input, Kernel
from symidg.kernel.lookup import Lookup
from symidg.kernel.operations import CONDITIONS, LIBRARY

_DIRECT = {getattr(sp, name): name for name in LIBRARY if isinstance(getattr(sp, name, 0), type)}
_DIRECT[sp.Abs] = "fabs"
_RECIPROCAL_OF = {
    sp.sec: "cos",
    sp.csc: "sin",
    sp.cot: "tan",
    sp.sech: "cosh",
    sp.csch: "sinh",
    sp.coth: "tanh",
}
_OF_RECIPROCAL = {
    sp.asec: "acos",
    sp.acsc: "asin",
    sp.acot: "atan",
    sp.asech: "acosh",
    sp.acsch: "asinh",
    sp.acoth: "atanh",
}
#: Above this, repeated squaring loses more digits than ``pow``.
_LARGEST_SQUARED_POWER = 64


def lower_kernel(expressions: Sequence[sp.Basic], symbols: Sequence[sp.Basic]) -> Kernel:
    """A kernel with one input, the values of ``symbols``. A condition gives 1 or 0."""
    graph = Graph()
    lower = Lowering(graph, dict(zip(symbols, graph.inputs("x", len(symbols)), strict=True)))
    outputs = [lower(expression) for expression in expressions]
    return graph.kernel("expressions", "", [Input("x", len(symbols))], outputs)


class Lowering:
    """Turns expressions in the given ``symbols`` into nodes of ``graph``."""

    def __init__(self, graph: Graph, symbols: Mapping[sp.Basic, int]) -> None:
        self._graph = graph
        self._known = dict(symbols)

    def __call__(self, expression: sp.Basic) -> int:
        """The node that holds ``expression`` as a number."""
        g = self._graph
        node = self._node(expression)
        return g("select", node, g.one, g.zero) if g.nodes[node].op in CONDITIONS else node

    def _condition(self, expression: sp.Basic) -> int:
        g = self._graph
        node = self._node(expression)
        return node if g.nodes[node].op in CONDITIONS else g("not", g("eq", node, g.zero))

    def _node(self, expression: sp.Basic) -> int:
        if expression not in self._known:
            logical = isinstance(expression, Boolean) and not expression.is_Symbol
            node = (self._logic if logical else self._number)(expression)
            if not math.isfinite(self._graph.nodes[node].value) and expression.is_number:
                raise _not_finite(expression)
            self._known[expression] = node
        return self._known[expression]

    def _number(self, expression: sp.Basic) -> int:
        g = self._graph
        if expression.is_Symbol:
            raise InputError(f"The symbol {expression} is not declared; declare or remove it.")
        if expression.is_Atom:
            return g.const(_real(expression))
        if expression.is_Add:
            return self._sum(expression.args)
        if expression.is_Mul:
            return self._product(expression)
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, sp.Piecewise):
            return self._piecewise(expression)
        return self._function(expression)

    def _sum(self, terms: Sequence[sp.Basic]) -> int:
        """A row of a matrix gets the same nodes whatever its numbers, by which SymPy sorts."""
        g, parts = self._graph, [term.as_coeff_Mul() for term in terms]
        if not all(number.is_Float and rest.is_Symbol for number, rest in parts):
            return g.sum(map(self, terms))
        row = sorted((self(symbol), _real(number)) for number, symbol in parts)
        return g.sum(g.scale(number, node) for node, number in row)

    def _product(self, expression: sp.Mul) -> int:
        g = self._graph
        coefficient, rest = expression.as_coeff_Mul()
        above = below = g.one
        for factor in sp.Mul.make_args(rest):
            if factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative:
                below = g("mul", below, self._power(factor.base, -factor.exp))
            else:
                above = g("mul", above, self(factor))
        # The coefficient comes last, so that multiples of one product share it.
        product = g("div", above, below)
        size = g.scale(abs(_real(coefficient)), product)
        return g("neg", size) if coefficient.is_negative else size

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> int:
        g = self._graph
        value = _real(exponent) if exponent.is_Number else math.nan
        if value.is_integer() and abs(value) <= _LARGEST_SQUARED_POWER:
            return g.power(self(base), int(value))
        if abs(value) == 0.5:
            return g.power(g("sqrt", self(base)), int(2 * value))
        return g("pow", self(base), self(exponent))

    def _piecewise(self, expression: sp.Piecewise) -> int:
        node = self._graph.const(math.nan)
        for value, condition in reversed(expression.args):
            node = self._graph("select", self._condition(condition), self(value), node)
        return node

    def _function(self, expression: sp.Basic) -> int:
        g, function = self._graph, expression.func
        if function in _DIRECT:
            return g(_DIRECT[function], *map(self, expression.args))
        if function in _RECIPROCAL_OF:
            return g("div", g.one, g(_RECIPROCAL_OF[function], self(expression.args[0])))
        if function in _OF_RECIPROCAL:
            return g(_OF_RECIPROCAL[function], g("div", g.one, self(expression.args[0])))
        match expression:
            case Lookup():
                at, points = expression.args
                return g.lookup(expression.op, points.table, self(at))
            case sp.re() | sp.conjugate() | sp.UnevaluatedExpr():
                return self(expression.args[0])
            case sp.im() | sp.DiracDelta():
                self(expression.args[0])  # refuses what is not real
                return g.zero
            case sp.Derivative() if all(variable.is_Symbol for variable in expression.variables):
                node = self(expression.expr)
                for variable in expression.variables:
                    (node,) = derivative(g, [node], {self(variable): g.one})
                return node
            case sp.sign():
                return g.sign(self(expression.args[0]))
            case sp.Heaviside():
                sign, at_zero = g.sign(self(expression.args[0])), self(expression.args[1])
                step = g.scale(0.5, g("add", sign, g.one))
                return g("select", g("eq", sign, g.zero), at_zero, step)
            case sp.Max() | sp.Min():
                largest = function is sp.Max
                return reduce(lambda a, b: self._extreme(a, b, largest), map(self, expression.args))
            case sp.ceiling():
                return g("neg", g("floor", g("neg", self(expression.args[0]))))
            case sp.Mod():
                a, b = map(self, expression.args)
                return g("sub", a, g("mul", b, g("floor", g("div", a, b))))
            case sp.sinc():
                a = self(expression.args[0])
                return g("select", g("eq", a, g.zero), g.one, g("div", g("sin", a), a))
        raise _unsupported(expression)

    def _extreme(self, a: int, b: int, largest: bool) -> int:
        """At a tie or a NaN this is the mean, which passes NaN on and halves the slope."""
        g = self._graph
        above, below = (b, a) if largest else (a, b)
        otherwise = g("select", g("lt", b, a), below, g.scale(0.5, g("add", a, b)))
        return g("select", g("lt", a, b), above, otherwise)

    def _logic(self, expression: Boolean) -> int:
        g = self._graph
        match expression:
            case sp.StrictLessThan() | sp.StrictGreaterThan():
                return g("lt", self(expression.lts), self(expression.gts))
            case sp.LessThan() | sp.GreaterThan():
                return g("le", self(expression.lts), self(expression.gts))
            case sp.Eq():
                return g("eq", *map(self, expression.args))
            case sp.Ne():
                return g("not", g("eq", *map(self, expression.args)))
            case sp.And() | sp.Or():
                op = "and" if isinstance(expression, sp.And) else "or"
                return reduce(lambda a, b: g(op, a, b), map(self._condition, expression.args))
            case sp.Not():
                return g("not", self._condition(expression.args[0]))
            case sp.ITE() | sp.Xor():
                return self._condition(expression.to_nnf(simplify=False))
        if expression in (sp.true, sp.false):
            return g.const(bool(expression))
        raise _unsupported(expression)


def constant_value(constant: sp.Basic) -> float:
    """The double that a kernel computes for ``constant``, which must be finite."""
    return _real(constant) if constant.is_Number else lower_kernel([constant], []).nodes[-1].value


def _real(number: sp.Basic) -> float:
    """The nearest double."""
    try:
        value = number.p / number.q if number.is_Rational else float(number)
    except (TypeError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise _not_finite(number)
    return value


def _not_finite(constant: sp.Basic) -> InputError:
    shown = sp.N(constant, 3) if constant.is_Atom else constant
    return InputError(
        f"The constant {sp.sstr(shown, full_prec=False, order='none')} is not a finite real number "
        "in double precision; look for a division by zero, a root of a negative number or an "
        "overflow."
    )


def _unsupported(expression: sp.Basic) -> InputError:
    return InputError(
        f"The function {expression.func.__name__} is not supported. Write it with arithmetic, "
        "powers, exp, log, erf, trigonometric and hyperbolic functions and their inverses, Abs, "
        "sign, Heaviside, Min, Max, Mod, floor, ceiling, sinc or Piecewise; or give it as a "
        "lookup table, with interp."
    )
