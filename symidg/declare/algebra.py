"""Build SymPy expressions as they are written, in bounded time.

SymPy computes with exact numbers of any size and simplifies as it builds, and either can take for
ever. Here it computes only with constants, which stay exact while they are simple, such as ``2/3``,
``pi/2`` or ``sqrt(2)``. Any other becomes the double that a kernel would compute for it.
"""

from functools import reduce

import sympy as sp

from symidg.declare.trees import assemble, check_exponent
from symidg.kernel.lower import constant_value

_LARGEST_EXACT = 2**64
#: SymPy takes roots and trigonometric functions exactly by factorising.
_LARGEST_FACTORISED = 10**4


def add(*terms: sp.Expr) -> sp.Expr:
    constant, others = _gather(sp.Add, terms)
    return assemble(sp.Add, [constant, *others])


def multiply(*factors: sp.Expr) -> sp.Expr:
    constant, others = _gather(sp.Mul, factors)
    if constant is sp.S.Zero:
        return constant
    return assemble(sp.Mul, [*sp.Mul.make_args(constant), *others])


def negative(value: sp.Expr) -> sp.Expr:
    return multiply(sp.S.NegativeOne, value)


def reciprocal(value: sp.Expr) -> sp.Expr:
    """``1/value``, in the form that SymPy gives it."""
    return multiply(
        *(
            power(part.base, -part.exp)
            if part.is_Pow and part.exp.is_Number
            else power(part, sp.S.NegativeOne)
            for part in sp.Mul.make_args(value)
        )
    )


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_Number:
        check_exponent(exponent)
    if base is sp.E:
        return call(sp.exp, exponent)
    if exponent is sp.S.One:
        return base
    if base.is_Rational and base.p and exponent.is_Integer:
        return bounded(base**exponent)
    written = sp.Pow(base, exponent, evaluate=False)
    if not (_is_constant(base) and _is_constant(exponent)):
        return written
    value = _double(written)
    if exponent.is_Integer or (exponent.is_Rational and exponent.q == 2 and _is_small(base)):
        exact = base**exponent
        return exact if _is_simple(exact) else value
    return value


def call(function: type, *args: sp.Expr) -> sp.Expr:
    written = function(*args, evaluate=False)
    if not all(map(_is_constant, args)):
        return written
    value = _double(written)
    if all(_is_small(arg) or _is_small(arg / sp.pi) for arg in args):
        exact = function(*args)
        if exact is sp.zoo or _is_simple(exact):
            return bounded(exact)  # refuses a pole, which rounding hides in tan(pi/2)
    return value


def compare(relation: type, left: sp.Expr, right: sp.Expr) -> sp.Basic:
    written = relation(left, right, evaluate=False)
    if _is_constant(left) and _is_constant(right):
        return sp.true if _double(written) else sp.false
    return written


def _gather(
    operator: type[sp.Expr], operands: tuple[sp.Expr, ...]
) -> tuple[sp.Expr, list[sp.Expr]]:
    """The constants of a sum or a product as one, and its other operands."""
    parts = [part for operand in operands for part in operator.make_args(operand)]
    constants = filter(_is_constant, parts)
    constant = reduce(lambda a, b: bounded(operator(a, b)), constants, operator.identity)
    return constant, [part for part in parts if not _is_constant(part)]


def bounded(constant: sp.Expr) -> sp.Expr:
    """``constant`` if it is simple, and otherwise the nearest double."""
    return constant if _is_simple(constant) else _double(constant)


def _is_constant(value: sp.Expr) -> bool:
    return value.is_Number or _is_simple(value)


def _is_small(number: sp.Expr, limit: int = _LARGEST_FACTORISED) -> bool:
    return bool(number.is_Rational and max(abs(number.p), number.q) <= limit)


def _is_simple(value: sp.Expr) -> bool:
    """Whether it is a product of a fraction, pi, e and a square root."""
    return all(
        _is_small(factor, _LARGEST_EXACT)
        or factor is sp.pi
        or factor is sp.E
        or (factor.is_Pow and factor.base is sp.pi and factor.exp in (-1, 2))
        or (factor.is_Pow and factor.exp is sp.S.Half and _is_small(factor.base))
        for factor in sp.Mul.make_args(value)
    )


def _double(constant: sp.Expr) -> sp.Expr:
    value = constant_value(constant)
    return sp.Float(value) if value else sp.S.Zero
