"""Walk SymPy expressions, visiting each distinct subexpression once.

SymPy's own walks (``free_symbols``, ``xreplace``) visit a shared subexpression once for each use,
which takes exponential time on the result of ``LUsolve``.
"""

from collections.abc import Container, Iterable, Iterator, Mapping
from functools import cmp_to_key

import sympy as sp

from symidg.declare.limits import MAX_DEPTH, MAX_EXPONENT, MAX_SIZE
from symidg.errors import InputError


def subexpressions(root: sp.Basic, skip: Container[sp.Basic] = ()) -> Iterator[sp.Basic]:
    """``root`` and its parts, operands first, leaving out those in ``skip`` with all they hold."""
    seen = set()
    stack = [(root, False)]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen and node not in skip:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))


def written_size(root: sp.Basic) -> int:
    """How many parts it has when each shared one is written out at every use."""
    sizes: dict[sp.Basic, int] = {}
    for node in subexpressions(root):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
    return sizes[root]


def substitute(root: sp.Basic, replacements: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """``root`` with whole subexpressions replaced."""
    new = dict(replacements)
    for node in subexpressions(root, replacements):
        new[node] = _rebuild(node, [new[arg] for arg in node.args])
    return new[root]


def assemble(operator: type[sp.Expr], operands: Iterable[sp.Expr]) -> sp.Expr:
    """The ``sp.Add`` or ``sp.Mul`` of ``operands``: in SymPy's order, but not simplified."""
    needed = (operand for operand in operands if operand is not operator.identity)
    ordered = sorted(needed, key=cmp_to_key(sp.Basic.compare))
    return operator(*sorted(ordered, key=lambda operand: not operand.is_Number), evaluate=False)


def _rebuild(node: sp.Basic, args: list[sp.Basic]) -> sp.Basic:
    """``node`` with other operands, and not simplified, since that can take for ever."""
    if tuple(args) == node.args:
        return node
    if node.is_Add or node.is_Mul:
        return assemble(node.func, args)
    if isinstance(node, sp.Function | sp.Pow | sp.Max | sp.Min | sp.Rel | sp.Not):
        return node.func(*args, evaluate=False)
    return node.func(*args)


def check_size(root: sp.Basic) -> None:
    """Refuse an expression that is past a limit."""
    depths: dict[sp.Basic, int] = {}
    for node in subexpressions(root):
        depths[node] = 1 + max((depths[arg] for arg in node.args), default=0)
        if depths[node] > MAX_DEPTH:
            raise InputError(
                f"The expression has more than {MAX_DEPTH} levels of operations; flatten it."
            )
        if len(depths) > MAX_SIZE:
            raise InputError(
                f"The expression has more than {MAX_SIZE} distinct parts; do not expand it."
            )
        if node.is_Pow and node.exp.is_Number and node.exp.is_finite:
            check_exponent(node.exp)


def check_exponent(exponent: sp.Number) -> None:
    """Refuse a constant exponent that is past the limit."""
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(
            f"The exponent {float(exponent):g} is past the limit of ±{MAX_EXPONENT}; use a smaller "
            "one. A chain of powers is read from the right."
        )
