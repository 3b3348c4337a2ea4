"""The jackknife and its clusters, against statsmodels and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lab import GAMES, clean_runs, identified, logged
from numpy.testing import assert_allclose
from scipy import stats

from symidg.run.clusters import Clusters, cell_edges, instrumental
from symidg.run.uncertainty import FAMILY_LEVEL, critical_norm


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 4), st.integers(4, 9))
def test_the_jackknife_is_that_of_two_stage_least_squares(seed, terms, count):
    from statsmodels.sandbox.regression.gmm import IV2SLS

    rng = np.random.default_rng(seed)
    z = rng.standard_normal((20 * count, terms)) * 10.0 ** rng.integers(-2, 3, terms)
    x = z * (1 + 0.3 * rng.standard_normal(z.shape))
    y = x @ rng.standard_normal(terms) + rng.standard_normal(len(x))
    weights, errors = instrumental(z, x, y[:, None], Clusters(20 * np.arange(count), count - 1))
    whole = IV2SLS(y, x, z).fit().params
    rests = [np.arange(len(x)) // 20 != cluster for cluster in range(count)]
    moves = np.array([IV2SLS(y[rest], x[rest], z[rest]).fit().params - whole for rest in rests])
    assert_allclose(weights[:, 0], whole, rtol=1e-6)
    assert_allclose(
        errors[..., 0] * np.sqrt(count / (count - 1)), -moves, atol=1e-6 * abs(moves).max()
    )


@pytest.mark.parametrize("dimension", [1, 4])
def test_the_critical_norm_of_equal_errors_is_that_of_an_f_test(dimension):
    expected = dimension * stats.f.isf(FAMILY_LEVEL / 10, dimension, 7 * dimension)
    assert critical_norm(np.eye(dimension), 7) ** 2 == pytest.approx(expected)


@given(st.lists(st.booleans(), min_size=2, max_size=60), st.integers(1, 9), st.integers(1, 59))
def test_cells_do_not_depend_on_how_the_rows_were_shared(new_run, length, cut):
    new_run, blocks = np.array(new_run), np.arange(len(new_run)) // length
    cut = min(cut, len(blocks) - 1)
    apart = np.r_[
        cell_edges(blocks[:cut], new_run[:cut]), cut + cell_edges(blocks[cut:], new_run[cut:])
    ]
    merged = apart[cell_edges(blocks[apart], new_run[apart])]
    assert merged.tolist() == cell_edges(blocks, new_run).tolist()


def relative_widths(result):
    player = result.players[0]
    count = len(player.control_weights) + len(player.state_weights)
    return np.diff(player.intervals[1:count])[:, 0] / 2 / player.cost.weights[1:count]


def test_a_single_run_is_cut_into_blocks():
    x, u = clean_runs(runs=1)
    result = identified(logged(x, u))
    assert result.ok
    widths = relative_widths(result)
    assert (
        abs(result.players[0].state_weights / [10, 2] - 1) < widths
    ).all() and widths.max() < 0.05


def test_a_run_that_alone_shows_a_direction_is_cut():
    """Five runs on one line, and one off it."""
    x = np.multiply.outer([1, -1, 2, -2, 1.5, 1], np.exp(-np.arange(400) / 100))[..., None] * [
        1,
        -1,
    ]
    x[5] *= [1, -1]
    result = identified(logged(x, -x @ GAMES["spring"].gain().T, t=None))
    assert result.ok and relative_widths(result).max() < 0.05


def test_two_runs_give_enough_clusters_for_an_interval():
    x = np.random.default_rng(0).standard_normal((2400, 2))
    assert Clusters.of_rows(x, x, np.arange(2400) % 1200 == 0).freedom >= 10
