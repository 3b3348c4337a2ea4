"""The compiled pass over noisy data gives what NumPy gives, and passes no fault."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import paper_runs

import symidg
from symidg.build.model import system_of
from symidg.run.clusters import Cells
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Corrector
from symidg.run.data.outliers import Sensors
from symidg.run.data.recording import Piece
from symidg.run.policy import gather, moments
from symidg.run.policy.instruments import Instruments


def noisy_runs(count, seed=0):
    data, rng = paper_runs(), np.random.default_rng(seed)
    clean = [np.hstack([x, u]) for x, u in zip(data.x, data.u, strict=True)]
    return [
        (run := clean[at % len(clean)]) + 0.02 * rng.standard_normal(run.shape)
        for at in range(count)
    ]


def as_data(runs):
    return symidg.Demonstrations([each[:, :2] for each in runs], [each[:, 2:] for each in runs])


@given(
    st.lists(st.sampled_from([1, 2, 7, 9, 17, 240, 241, 700]), min_size=1, max_size=4),
    st.sampled_from([1, 5, 64, 1000]),
    st.booleans(),
    st.booleans(),
)
def test_the_moments_are_those_of_numpy(paper_model, lengths, cell_rows, weighted, gram):
    system, rng = system_of(paper_model), np.random.default_rng(sum(lengths))
    channels = Channels.of([Piece(*rng.normal(size=(2, count, 2))) for count in lengths])
    channels = replace(channels, usable=rng.random(channels.u.shape) > 0.2 * weighted)
    instruments = Instruments(True, np.array([True, weighted]), np.array([0.3, 0, 1, 0.5]))
    instruments = replace(instruments, well_conditioned=gram)
    cells = Cells.of(3, sum(lengths), cell_rows, np.flatnonzero(channels.new_run))
    fused = moments.Moments.of(system, channels, instruments, cells)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moments, "can_fuse", lambda *_: False)
        plain = moments.Moments.of(system, channels, instruments, cells)
    for a, b in zip(fused.instrumented, plain.instrumented, strict=True):
        assert_allclose(a.T @ a, b.T @ b, atol=1e-9)
    assert_allclose(fused.cells, plain.cells, atol=1e-10)
    assert fused.extent.tolist() == plain.extent.tolist()
    assert fused.factors.counts.tolist() == plain.factors.counts.tolist()


@pytest.mark.parametrize("states", [1, 3, 4, 5, 8])
def test_the_sums_are_right_for_any_number_of_terms(states, monkeypatch):
    game = symidg.Game.from_matrices(-np.eye(states), [np.ones((states, 1))])
    system, rng = system_of(game.compile()), np.random.default_rng(states)
    channels = Channels.of([Piece(rng.normal(size=(500, states)), rng.normal(size=(500, 1)))])
    quick, careful = (
        Instruments(True, np.ones(1, bool), np.zeros(states), well_conditioned=gram)
        for gram in (True, False)
    )
    found = [moments.Moments.of(system, channels, each) for each in (quick, careful)]
    monkeypatch.setattr(moments, "can_fuse", lambda *_: False)
    plain = moments.Moments.of(system, channels, careful)
    for each in found:
        a, b = each.instrumented[0], plain.instrumented[0]
        assert_allclose(a.T @ a, b.T @ b, atol=1e-9)
        assert_allclose(each.cells, plain.cells, atol=1e-10)


def test_nearly_collinear_states_keep_their_digits(paper_model):
    """Their Gram matrix has a condition number of 1e14."""
    t = np.arange(4000) * 1e-3
    x = np.column_stack([np.sin(t), np.sin(t) + 1e-7 * np.cos(3 * t)])
    u = x[:, [1]] * -(2 + np.column_stack([np.cos(2 * x[:, 0]), np.sin(4 * x[:, 0] ** 2)])) / 2
    u += 1e-10 * np.random.default_rng(0).standard_normal(u.shape)
    result = symidg.identify(paper_model, symidg.Demonstrations(x, u), verify=False)
    assert_allclose(result.policy_weights, [0, 0.5, 0, 0.5], atol=2e-4)


FAULTS = {
    "glitch": lambda run, t, row, column: np.add.at(run, (row, column), 1.0),
    "wide glitch": lambda run, t, row, column: np.add.at(run, ([row - 1, row], column), -1.0),
    "frozen": lambda run, t, row, column: np.copyto(run[row - 1 : row + 9, 0], run[row - 1, 0] + 1),
    "reset": lambda run, t, row, column: np.add.at(run, (slice(row, None), column % 2), 1.0),
    "gap": lambda run, t, row, column: np.add.at(t, slice(row, None), 0.011),
}


@given(
    st.sampled_from(sorted(FAULTS)),
    st.sampled_from([1, 2, 5, 223, 224, 237, 238, 239, 240, 241, 242, 480, 697, 699]),
    st.integers(0, 3),
)
def test_no_fault_passes_the_check(paper_model, fault, row, column):
    system, run, t = system_of(paper_model), noisy_runs(1)[0][:700], np.arange(700) * 1e-3
    piece = Piece(run[:, :2], run[:, 2:], t)
    sensors = Sensors.of(Channels.of([piece]))
    bounds = Corrector(sensors, np.ones(2, bool)).bounds(system)
    arguments = system, [piece], Instruments.none(system), Cells.of(0, 700, 700, np.array([0]))
    assert moments.fused(*arguments, bounds=bounds)[1] == 1
    FAULTS[fault](run, t, row, column)
    if moments.fused(*arguments, bounds=bounds) != (None, 0):
        # Two odd values of a control at a run's very end may be part of a quick motion.
        assert (fault, column >= 2, min(row, 699 - row) <= 2) == ("wide glitch", True, True)
        assert not sensors.glitches(Channels.of([piece])).any()


@given(
    st.sampled_from([0, 1, 2, 3, 239, 240, 696, 698, 699]), st.floats(0.1, 0.3), st.integers(0, 99)
)
def test_a_glitch_that_barely_counts_is_suspect(paper_model, row, size, seed):
    system, run = system_of(paper_model), noisy_runs(1, seed)[0][:700]
    run[row, 2] += size
    piece = Piece(run[:, :2], run[:, 2:])
    sensors = Sensors.of(channels := Channels.of([piece]))
    arguments = system, [piece], Instruments.none(system), Cells.of(0, 700, 700, np.array([0]))
    _, taken = moments.fused(*arguments, bounds=Corrector(sensors, np.ones(2, bool)).bounds(system))
    assert not (taken and sensors.glitches(channels).any())


@pytest.mark.parametrize("cell_rows", [100, 700, 5000])
def test_a_suspect_run_leaves_the_sums_of_those_before_it(paper_model, cell_rows):
    system, runs = system_of(paper_model), [each[:700] for each in noisy_runs(4)]
    pieces = [Piece(run[:, :2], run[:, 2:]) for run in runs]
    bounds = Corrector(Sensors.of(Channels.of(pieces)), np.ones(2, bool)).bounds(system)
    runs[2][600, 0] = 50

    def of_first(count, bounds):
        cells = Cells.of(0, 700 * count, cell_rows, 700 * np.arange(count))
        return moments.fused(system, pieces[:count], Instruments.none(system), cells, bounds=bounds)

    (stopped, taken), (expected, _) = of_first(4, bounds), of_first(2, None)
    assert taken == 2
    for name in ("instrumented", "cells", "blocks", "new_run", "extent"):
        assert np.array_equal(getattr(stopped, name), getattr(expected, name))


def test_many_runs_with_a_glitch_give_one_result_on_either_path(paper_model, monkeypatch):
    runs = noisy_runs(80)
    runs[70][1500, 1] += 5
    fused = symidg.identify(paper_model, as_data(runs), verify=False)
    monkeypatch.setattr(gather, "can_fuse", lambda *_: False)
    plain = symidg.identify(paper_model, as_data(runs), verify=False)
    assert [str(each) for each in fused.corrections] == ["x2: left out 1 glitch(es)."]
    assert_allclose(fused.policy_weights, plain.policy_weights, atol=1e-12)
    assert_allclose(fused.players[0].intervals, plain.players[0].intervals, atol=1e-9)


def test_a_missing_value_in_a_late_run_is_named(paper_model):
    runs = noisy_runs(80)
    runs[70][1999, 3] = np.nan
    with pytest.raises(symidg.InputError, match="In run 70, u2 is nan at sample 1999"):
        symidg.identify(paper_model, as_data(runs))
