"""The nearest admissible weights, where the cone's faces are enough to find them."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from symidg.run.inverse.cone import Cone
from symidg.run.inverse.conic import shortest_step


def cone_of(curvature):
    """Over an own weight, a cross weight, and a weight for each of those matrices."""
    units, size = np.eye(2 + len(curvature)), curvature.shape[1]
    return Cone(units[:1], units[1:2], units[:0], np.r_[np.zeros((2, size, size)), curvature])


@given(st.integers(0, 10**6), st.integers(1, 8), st.floats(0, 6))
def test_a_diagonal_cost_gets_scipys_bounded_least_squares(seed, states, decades):
    rng = np.random.default_rng(seed)
    cone = cone_of(np.array([np.diag(each) for each in np.eye(states)]))
    rotation = np.linalg.qr(rng.standard_normal((states + 1,) * 2))[0]
    matrix = np.logspace(0, -decades, states + 1)[:, None] * rotation
    point = np.r_[1, -0.1, rng.standard_normal(states)]
    steps = np.c_[np.zeros(states + 1), np.linalg.inv(matrix).T]

    z = shortest_step(cone, point, steps)

    expected = lsq_linear(matrix, matrix @ point[1:], (0, np.inf), "bvls", tol=1e-30)
    assert z is not None or decades > 2
    if z is not None:
        assert (point + z @ steps).min() > -1e-9
        assert_allclose(np.linalg.norm(z), np.linalg.norm(expected.fun), rtol=1e-6)


def test_a_curved_edge_is_left_to_the_conic_solver():
    cone = cone_of(np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], float))
    steps = np.eye(5)[1:]
    assert_allclose(shortest_step(cone, np.r_[1, -0.5, 1, 0.9, 1], steps), [0.5, 0, 0, 0])
    assert shortest_step(cone, np.r_[1, -0.5, 1, 1.1, 1], steps) is None
