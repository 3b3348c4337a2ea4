"""Directional derivatives on the graph, which keep every shared subexpression shared.

A ``select`` has the derivative of the branch that it takes, and ``floor`` and a table's slope have
none. So a jump adds nothing, and ``Abs`` has slope 0 at 0.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from symidg.kernel.graph import Graph
from symidg.kernel.operations import CONDITIONS


def _square(g: Graph, a: int) -> int:
    return g("mul", a, a)


#: For y = op(a): dy/da, from the graph, a and y.
_FACTORS: dict[str, Callable[[Graph, int, int], int]] = {
    "exp": lambda g, a, y: y,
    "sin": lambda g, a, y: g("cos", a),
    "cos": lambda g, a, y: g("neg", g("sin", a)),
    "tan": lambda g, a, y: g("add", g.one, _square(g, y)),
    "sinh": lambda g, a, y: g("cosh", a),
    "cosh": lambda g, a, y: g("sinh", a),
    "tanh": lambda g, a, y: g("sub", g.one, _square(g, y)),
    "erf": lambda g, a, y: g.scale(2 / math.sqrt(math.pi), g("exp", g("neg", _square(g, a)))),
    "fabs": lambda g, a, y: g.sign(a),
    "floor": lambda g, a, y: g.zero,
}

#: For y = op(a): da/dy, where that is the simpler of the two.
_DIVISORS: dict[str, Callable[[Graph, int, int], int]] = {
    "sqrt": lambda g, a, y: g.scale(2, y),
    "log": lambda g, a, y: a,
    "asin": lambda g, a, y: g("sqrt", g("sub", g.one, _square(g, a))),
    "acos": lambda g, a, y: g("neg", g("sqrt", g("sub", g.one, _square(g, a)))),
    "atan": lambda g, a, y: g("add", g.one, _square(g, a)),
    "asinh": lambda g, a, y: g("sqrt", g("add", g.one, _square(g, a))),
    "acosh": lambda g, a, y: g("sqrt", g("sub", _square(g, a), g.one)),
    "atanh": lambda g, a, y: g("sub", g.one, _square(g, a)),
}


def derivative(graph: Graph, roots: Sequence[int], direction: Mapping[int, int]) -> list[int]:
    """How fast ``roots`` change when each input in ``direction`` moves at the rate given there."""
    rates: dict[int, int] = {}
    for index in graph.ancestry(roots):
        op, args, *_ = graph.nodes[index]
        if not args:
            rates[index] = direction.get(index, graph.zero)
        elif op in CONDITIONS or all(rates[arg] == graph.zero for arg in args):
            rates[index] = graph.zero
        else:
            rates[index] = _chain_rule(graph, index, [rates[arg] for arg in args])
    return [rates[root] for root in roots]


def _chain_rule(g: Graph, y: int, rates: list[int]) -> int:
    op, args, *_, table = g.nodes[y]
    a, b, da, db = args[0], args[-1], rates[0], rates[-1]
    if table:
        return g("mul", g.lookup("slope", table, a), da) if op == "interp" else g.zero
    match op:
        case "add" | "sub" | "neg":
            return g(op, *rates)
        case "mul":
            return g.dot([da, a], [b, db])
        case "div":
            return g("div", g("sub", da, g("mul", y, db)), b)
        case "select":
            return g("select", a, *rates[1:])
        case "pow":
            by_base = g("mul", b, g("pow", a, g("sub", b, g.one)))
            return g.dot([da, db], [by_base, g("mul", y, g("log", a))])
        case "atan2":
            return g("div", g("sub", g("mul", b, da), g("mul", a, db)), g.dot(args, args))
        case _ if op in _FACTORS:
            return g("mul", _FACTORS[op](g, a, y), da)
    return g("div", da, _DIVISORS[op](g, a, y))
