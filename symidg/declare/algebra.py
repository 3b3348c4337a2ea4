"""The functions that text may call, and SymPy arithmetic that takes bounded time.

SymPy computes with exact numbers of any size and simplifies as it builds, and either can take for
ever. Here functions stay as written, and a constant stays exact only while it is simple, such as
``2/3``, ``pi/2`` or ``sqrt(2)``. Any other becomes the double that a kernel would compute for it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from symidg.declare.limits import MAX_EXPONENT
from symidg.declare.trees import check_exponent, rebuild, subexpressions
from symidg.errors import InputError
from symidg.kernel.lower import lower_kernel

_LARGEST_EXACT = 2**64
#: SymPy takes roots and trigonometric functions exactly by factorising.
_LARGEST_FACTORISED = 10**4
#: How many operands are joined before the constants that they give are bounded again.
_GROUP = 16


class Algebra:
    """Builds expressions, and remembers which of their parts it has bounded."""

    def __init__(self) -> None:
        self._settled: dict[sp.Basic, sp.Basic] = {}
        self._constants: set[sp.Basic] = set()

    def join(self, operator: type, operands: Sequence[sp.Expr]) -> sp.Expr:
        """The ``sp.Add`` or ``sp.Mul`` of ``operands``."""
        while len(operands) > 1:
            groups = (operands[at : at + _GROUP] for at in range(0, len(operands), _GROUP))
            operands = [self.settle(operator(*group)) for group in groups]
        return operands[0]

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Number:
            check_exponent(exponent)
        if base is sp.E:
            return self.call(sp.exp, exponent)
        written = sp.Pow(base, _inexact(exponent), evaluate=False)
        if self._is_constant(base) and self._is_constant(exponent):
            value = _double(written)
            if not (exponent.is_Integer or (exponent.is_Rational and _is_small(base))):
                return value
        return self.settle(sp.Pow(*written.args))

    def call(self, function: type, *args: sp.Expr) -> sp.Expr:
        written = function(*args, evaluate=False)
        if not all(map(self._is_constant, args)):
            return self.settle(written)
        value = _double(written)
        if all(_is_small(arg) or _is_small(arg / sp.pi) for arg in args):
            exact = function(*args)
            if _is_simple(exact):
                return self.settle(exact)
            if exact is sp.zoo:
                raise _not_finite(written)
        return value

    def settle(self, root: sp.Basic) -> sp.Basic:
        """``root`` with its constants and exponents bounded."""
        for node in subexpressions(root, self._settled):
            new = rebuild(node, [self._settled[arg] for arg in node.args])
            if new != node:
                new = self.settle(new)
            elif isinstance(node, sp.Expr) and not node.is_Symbol:
                new = self._bound(node)
            self._settled[node] = new
        return self._settled[root]

    def _bound(self, node: sp.Expr) -> sp.Expr:
        if node is sp.zoo or node is sp.nan:
            raise InputError("The expression divides by zero.")
        if all(arg in self._constants for arg in node.args):
            constant = node if _is_simple(node) else _double(node)
            self._constants.add(constant)
            return constant
        if node.is_Pow and node.exp.is_Number:
            check_exponent(node.exp)
        if node.is_Pow or isinstance(node, sp.exp):
            return rebuild(node, [*node.args[:-1], _inexact(node.args[-1])])
        return node

    def _is_constant(self, node: sp.Expr) -> bool:
        return self.settle(node) in self._constants


def _is_small(number: sp.Expr, limit: int = _LARGEST_FACTORISED) -> bool:
    return bool(number.is_Rational and max(abs(number.p), number.q) <= limit)


def _is_simple(constant: sp.Expr) -> bool:
    """Whether it is a product of a fraction, pi, e and a square root."""
    return all(
        _is_small(factor, _LARGEST_EXACT)
        or factor in (sp.pi, sp.E)
        or (factor.is_Pow and factor.base is sp.pi and factor.exp in (-1, 2))
        or (factor.is_Pow and factor.exp is sp.S.Half and _is_small(factor.base))
        for factor in sp.Mul.make_args(constant)
    )


def _inexact(exponent: sp.Expr) -> sp.Expr:
    """``exponent`` with floats for large coefficients, which could end up on an exact number."""
    terms = [term.as_coeff_Mul() for term in sp.Add.make_args(exponent)]
    if all(factor.is_Float or _is_small(factor, MAX_EXPONENT) for factor, _ in terms):
        return exponent
    return sp.Add(*(sp.Float(float(factor)) * rest for factor, rest in terms))


def _double(constant: sp.Expr) -> sp.Expr:
    value = lower_kernel([constant], []).nodes[-1].value
    if not math.isfinite(value):
        raise _not_finite(constant)
    return sp.Float(value) if value else sp.S.Zero


def _not_finite(constant: sp.Expr) -> InputError:
    return InputError(
        f"The constant {sp.sstr(constant, full_prec=False)} is not a finite real number; look for "
        "a division by zero, a root of a negative number or an overflow."
    )


class Function(NamedTuple):
    """How to build a call, from an ``Algebra`` and from ``fewest`` to ``most`` arguments."""

    build: Callable[..., sp.Expr]
    fewest: int = 1
    most: int = 1


def _plain(function: type, fewest: int = 1, most: int = 1) -> Function:
    return Function(lambda algebra, *args: algebra.call(function, *args), fewest, most)


def _log(algebra: Algebra, value: sp.Expr, base: sp.Expr = sp.E) -> sp.Expr:
    per_unit = algebra.power(algebra.call(sp.log, base), sp.S.NegativeOne)
    return algebra.join(sp.Mul, [algebra.call(sp.log, value), per_unit])


def _wrap(algebra: Algebra, angle: sp.Expr) -> sp.Expr:
    turned = algebra.call(sp.Mod, algebra.join(sp.Add, [angle, sp.pi]), 2 * sp.pi)
    return algebra.join(sp.Add, [turned, -sp.pi])


_CIRCULAR = [name + h for name in ("sin", "cos", "tan", "cot", "sec", "csc") for h in ("", "h")]

FUNCTIONS: dict[str, Function] = {
    **{name: _plain(getattr(sp, name)) for name in _CIRCULAR},
    **{arc + name: _plain(getattr(sp, "a" + name)) for name in _CIRCULAR for arc in ("a", "arc")},
    **{name: _plain(getattr(sp, name)) for name in ("exp", "erf", "sinc", "sign", "floor")},
    **dict.fromkeys(["atan2", "arctan2"], _plain(sp.atan2, 2, 2)),
    **dict.fromkeys(["abs", "Abs"], _plain(sp.Abs)),
    **dict.fromkeys(["ceil", "ceiling"], _plain(sp.ceiling)),
    **dict.fromkeys(["heaviside", "Heaviside"], _plain(sp.Heaviside, 1, 2)),
    **dict.fromkeys(["min", "Min"], _plain(sp.Min, 2, 100)),
    **dict.fromkeys(["max", "Max"], _plain(sp.Max, 2, 100)),
    **dict.fromkeys(["mod", "Mod"], _plain(sp.Mod, 2, 2)),
    "pow": Function(Algebra.power, 2, 2),
    "sqrt": Function(lambda algebra, value: algebra.power(value, sp.S.Half)),
    "Rational": Function(lambda a, p, q: a.join(sp.Mul, [p, a.power(q, sp.S.NegativeOne)]), 2, 2),
    "ln": Function(_log),
    "log": Function(_log, 1, 2),
    "log2": Function(lambda algebra, value: _log(algebra, value, sp.Integer(2))),
    "log10": Function(lambda algebra, value: _log(algebra, value, sp.Integer(10))),
    "wrap": Function(_wrap),
}
