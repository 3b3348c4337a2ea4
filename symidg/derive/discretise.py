"""The exact step of linear dynamics under held controls, in a graph."""

import math

import numpy as np

from symidg.arrays import Array
from symidg.kernel.graph import Graph

Matrix = list[list[int]]

#: The series is summed for a step this small, relative to the dynamics at the default parameters.
#: It is exact to rounding for parameters that make them 4 times faster, and to 1e-8 for 30 times.
_SMALL, _TERMS = 1 / 64, 8


def hold_integral(a: Array, seconds: Array | float) -> Array:
    """Γ = ∫ exp(A s) ds over so many seconds, for which x⁺ = x + Γ ẋ."""
    from scipy.linalg import expm

    both = np.block([[a, np.eye(len(a))], [np.zeros((len(a), 2 * len(a)))]])
    return np.asarray(expm(np.multiply.outer(seconds, both))[..., : len(a), len(a) :])


def hold_integral_in(graph: Graph, a: Matrix, default: Array, seconds: float) -> Matrix:
    """Γ as nodes. If A depends on parameters, so must Γ: it is then a series, doubled in turns."""
    from scipy.linalg import matrix_balance

    if all(graph.nodes[node].op == "const" for row in a for node in row):
        return [[graph.const(value) for value in row] for row in hold_integral(default, seconds)]

    def product(left: Matrix, right: Matrix) -> Matrix:
        return [[graph.dot(row, column) for column in zip(*right, strict=True)] for row in left]

    def combined(diagonal: float, factor: float, matrix: Matrix) -> Matrix:
        return [
            [
                graph("add", graph.const(diagonal * (i == j)), graph.scale(factor, node))
                for j, node in enumerate(row)
            ]
            for i, row in enumerate(matrix)
        ]

    pace = np.linalg.norm(matrix_balance(default, permute=False)[0], 1) * seconds
    doublings = max(math.ceil(math.log2(max(pace, _SMALL) / _SMALL)), 2)
    step, series = seconds / 2**doublings, combined(1, 0, a)
    for order in range(_TERMS + 1, 1, -1):
        series = combined(1, step / order, product(a, series))
    integral = combined(0, step, series)
    for _ in range(doublings):
        integral = product(integral, combined(2, 1, product(a, integral)))
    return integral
