"""Split a right-hand side into its drift and the factor of each control, without expanding it."""

from collections.abc import Sequence

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from symidg.declare.algebra import add, multiply
from symidg.declare.notation import text
from symidg.declare.trees import subexpressions
from symidg.errors import InputError


def split_affine(rate: sp.Expr, controls: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """``[f, g_1, g_2, ...]``, free of ``controls``, such that ``rate = f + sum(g_k * u_k)``."""
    zeros = [sp.S.Zero] * len(controls)
    # Only subexpressions that hold a control are entered here.
    splits = {u: [sp.S.Zero, *(sp.Integer(int(u == v)) for v in controls)] for u in controls}

    def split(node: sp.Expr) -> list[sp.Expr]:
        return splits.get(node) or [node, *zeros]

    for node in subexpressions(rate):
        controlled = [arg for arg in node.args if arg in splits]
        if not controlled:
            continue
        if node.is_Add:
            splits[node] = [add(*terms) for terms in zip(*map(split, node.args), strict=True)]
        elif node.is_Mul and len(controlled) == 1:
            others = [arg for arg in node.args if arg not in splits]
            splits[node] = [multiply(part, *others) for part in split(controlled[0])]
        elif isinstance(node, ExprCondPair) and node.cond not in splits:
            splits[node] = split(node.expr)
        elif isinstance(node, sp.Piecewise):
            columns = zip(*(split(branch.expr) for branch in node.args), strict=True)
            splits[node] = [_chosen(values, node) for values in columns]
        else:
            raise InputError(
                f"The term {text(node)[:200]} is not affine in the controls. The dynamics must "
                "have the form f(x) + G(x) u: take that term as the control, or make the control "
                "a state and its rate the control."
            )
    return split(rate)


def _chosen(values: Sequence[sp.Expr], like: sp.Piecewise) -> sp.Expr:
    if all(value is sp.S.Zero for value in values):
        return sp.S.Zero
    conditions = (branch.cond for branch in like.args)
    return sp.Piecewise(*zip(values, conditions, strict=True), evaluate=False)
