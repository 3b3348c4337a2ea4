"""Models that code generators get wrong, as one game whose right outputs every target must give."""

import math
from functools import cache

import numpy as np
import sympy as sp

import symidg

x, y, e = sp.symbols("x y e")
SINC = sp.Piecewise((sp.sin(x) / x, sp.Ne(x, 0)), (1, True))
NAN = math.nan

#: An expression, a point (x, y), and its value there.
VALUES = [
    (sp.Mod(x + sp.pi, 2 * sp.pi) - sp.pi, (-4, 0), 2 * math.pi - 4),
    (sp.Mod(x, y), (5, -3), -1),
    (sp.sign(x) / (sp.sign(y) + 3), (1, 1), 0.25),
    (10**20 * x, (1, 0), 1e20),
    (sp.Float(0.1 + 0.2) * x, (1, 0), 0.1 + 0.2),
    ((e + sp.E) * x, (1, 0), 1 + math.e),
    (SINC, (0, 0), 1),
    (x ** sp.Rational(1, 3), (-8, 0), NAN),
    (x ** sp.Rational(2, 3), (8, 0), 4),
    (sp.Max(x, 0), (NAN, 0), NAN),
    (sp.Min(x, y, 1), (3, NAN), NAN),
    (sp.sign(y), (0, NAN), NAN),
    (sp.pi * x + sp.sqrt(2), (1, 0), math.pi + math.sqrt(2)),
    (sp.Heaviside(x) + sp.ceiling(y), (0, -1.5), -0.5),
    (sp.Piecewise((1, (x > 0) & (y <= 0) | sp.Eq(x, y)), (sp.log(x), x > 1)), (0.5, 1), NAN),
]

#: An expression, a value of x, and its slope there.
SLOPES = [
    (x * sp.Abs(x), -3, 6),
    (x**3 + sp.sign(x), 0, 0),
    (sp.Max(x, 0), 0, 0.5),
    (sp.Min(x, 1) ** 3, 2, 0),
    (SINC, 0, 0),
    (x * sp.Mod(x, 3), 4, 5),
]

AWKWARD_NAMES = [
    *("if", "double", "lambda", "gamma", "I", "E", r"\theta_{1}", "theta_1", "a*/b", "out"),
    *("x", "ca", "sin", "NAN", "θ", '"""', "??/", "/*", "1st", "parameters"),
]


@cache
def expression_game():
    """Row k of its dynamics is VALUES[k], and its stationarity row ends with the SLOPES."""
    states = [x, y, *sp.symbols(f"rest2:{len(VALUES)}")]
    basis = [expression for expression, _, _ in SLOPES]
    player = symidg.Player("p", ["u"], sp.eye(len(states))[:, 0], basis, [x**2])
    return symidg.Game("cases", states, [row[0] for row in VALUES], [player], parameters={e: 1})


def points():
    """A state for each of VALUES, and then for each of SLOPES."""
    starts = [point for _, point, _ in VALUES] + [(at, 0) for _, at, _ in SLOPES]
    return np.pad(np.array(starts, float), ((0, 0), (0, len(VALUES) - 2)))


def check(dynamics, stationarity_rows, rtol=1e-15):
    """Both arguments are outputs (points, ...) at ``points()``, with u and the weights at 0."""
    values = np.diag(np.asarray(dynamics))
    slopes = np.diag(np.asarray(stationarity_rows)[len(VALUES) :, 1:])
    np.testing.assert_allclose(values, [row[2] for row in VALUES], rtol=rtol)
    np.testing.assert_allclose(slopes, [row[2] for row in SLOPES], rtol=rtol)


def awkward_game(name="my-model"):
    """The rate of state k is k + 1 times itself, plus the control for the first."""
    states = [sp.Symbol(each) for each in AWKWARD_NAMES]
    drift = [(index + 1) * state for index, state in enumerate(states)]
    basis = [states[0] * state for state in states]
    player = symidg.Player("*/ \\", [sp.Symbol("int")], sp.eye(len(states))[:, 0], basis, basis)
    return symidg.Game(name, states, drift, [player])
