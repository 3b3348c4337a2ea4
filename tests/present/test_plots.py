"""The figures, judged by the numbers that they draw."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import support
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.signal import lfilter

import symidg
from symidg.present.plots.timeline import Timeline
from symidg.present.weight_table import weight_table
from symidg.run.data.recording import Piece
from symidg.run.inverse.conic import Region
from symidg.run.validate.verify import Verification


def drawn(axes, label):
    """The points (count, 2) of the lines with a label, without the breaks."""
    points = np.vstack([line.get_xydata() for line in axes.lines if line.get_label() == label])
    return points[np.isfinite(points).all(axis=1)]


@pytest.fixture(scope="module")
def scalar():
    """ẋ = k (x - 3) + u with k = 1 and u = -3 (x - 3): by Riccati's equation, Q = 3 (x - 3)²."""
    x, u, k = sp.symbols("x u k")
    players = [symidg.Player("p", [u], [[1]])]
    game = symidg.Game("scalar", [x], [k * (x - 3)], players, parameters={k: 7}, equilibrium={x: 3})
    model, t = game.compile("casadi"), np.linspace(0, 2, 101)
    data = symidg.Demonstrations(3 + np.exp(-2 * t), -3 * np.exp(-2 * t), t)
    return symidg.identify(model.with_parameters(k=1), data), model, data


@pytest.mark.parametrize(
    ("change", "rate", "words"),
    [
        (lambda check: check, -2, "under the equilibrium"),
        (lambda check: replace(check, policy_weights=2 * check.policy_weights), -5, "equilibrium"),
        (lambda check: None, -2, "verification was skipped"),
        (lambda check: Verification("No.", None, None, None, None, 0), -2, "verification failed"),
        (lambda c: replace(c, policy_weights=-1e3 * c.policy_weights), -2, "cannot be followed"),
    ],
)
def test_the_replay_has_the_results_parameters_and_names_its_policy(scalar, change, rate, words):
    result, model, data = scalar
    figure = symidg.plot(replace(result, verification=change(result.verification)), model, data)
    t, x = drawn(figure.axes[0], "reproduced").T
    assert len(t) == 101
    np.testing.assert_allclose(x, 3 + np.exp(rate * t), rtol=1e-8)
    assert words in figure.get_supxlabel().replace("\n", " ")


def test_without_times_the_policy_is_drawn_at_the_recorded_states(scalar):
    result, model, data = scalar
    figure = symidg.plot(result, model, symidg.Demonstrations(data.x[0], 0 * data.u[0]))
    np.testing.assert_allclose(drawn(figure.axes[1], "fitted policy")[:, 1], data.u[0][:, 0])
    assert "Without times" in figure.get_supxlabel()


def test_the_cost_of_one_state_is_a_curve(scalar):
    x, q = symidg.plot(*scalar[:2], kind="costs").axes[0].lines[0].get_data()
    np.testing.assert_allclose(q, 3 * (x - 3) ** 2, atol=1e-9)


def test_contours_lie_on_the_costs_levels():
    game = support.random_linear_game(0, 3, [1, 1], diagonal=True)
    model = game.declare("diagonal").compile("casadi")
    result = symidg.identify(model, game.runs(), verify=False)
    panels = [each for each in symidg.plot(result, model, kind="costs").axes if each.get_title()]
    for panel, (player, plane) in zip(
        panels, [(0, [0, 1]), (0, [1, 2]), (1, [0, 1]), (1, [1, 2])], strict=True
    ):
        contours = panel.collections[0]
        edge = contours.get_paths()[1].vertices
        inside = ((edge > result.domain[plane, 0]) & (edge < result.domain[plane, 1])).all(axis=1)
        cost = edge[inside] ** 2 @ result.players[player].state_weights[plane]
        np.testing.assert_allclose([cost.min(), cost.max()], contours.levels[1:3], rtol=0.01)


def test_residuals_show_what_was_added_to_the_controls(scalar):
    result, model, data = scalar
    added = 0.1 * np.sin(9 * data.t[0])
    other = symidg.Demonstrations(data.x[0], data.u[0][:, 0] + added, data.t[0])
    in_time, by_control = symidg.plot(result, model, other, "residuals").axes
    np.testing.assert_allclose(in_time.lines[1].get_data(), [data.t[0], added], atol=1e-9)
    np.testing.assert_allclose(by_control.lines[1].get_xdata(), data.u[0][:, 0])


def test_the_autocorrelation_is_that_of_the_added_noise(scalar):
    result, model, _ = scalar
    x = np.linspace(1, 2, 50_000)
    added = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(len(x)))
    u = model.policy(x[:, None], result.policy_weights)[:, 0] + added
    (axes,) = symidg.plot(result, model, symidg.Demonstrations(x, u), "autocorrelation").axes
    lags, found = axes.lines[0].get_data()
    np.testing.assert_allclose(found, 0.8**lags, atol=0.04)


def test_ranges_end_where_q_stops_being_semidefinite(paper_result, paper_model):
    axes = symidg.plot(paper_result, paper_model, kind="weights").axes[0]
    s = 2 + np.sqrt(5) * np.array([-1, 1])  # Q = (1 + 4s) x1² - 2s x1 x2 + x2², and s² ≤ 1 + 4s
    ends, rows = drawn(axes, "admissible range").T
    np.testing.assert_allclose(ends, [*(1 + 4 * s), *(-2 * s[::-1])], atol=1e-5)
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert [names[int(row)] for row in rows[::2]] == ["Q[x1**2]", "Q[x1*x2]"]
    np.testing.assert_allclose(drawn(axes, "determined"), [[1, 0], [1, 1], [1, 4]], atol=1e-6)


def test_unbounded_ranges_end_in_arrows_and_nothing_is_called_determined(paper_model):
    x = np.linspace(-2, 2, 50)[:, None] * [0, 1]
    data = symidg.Demonstrations(x, support.paper_policy(x))
    result = symidg.identify(paper_model, data, verify=False)
    axes = symidg.plot(result, paper_model, kind="weights").axes[0]
    assert "underexcited" in axes.get_title()
    assert ">" in {line.get_marker() for line in axes.lines}
    assert "determined" not in {line.get_label() for line in axes.lines}


@pytest.mark.parametrize(("states", "words"), [(2, "No ranges were found"), (9, "are left out")])
def test_ranges_that_fail_or_would_take_long_are_left_out(monkeypatch, states, words):
    game = support.random_linear_game(0, states, [1])
    result = symidg.identify(game.declare().compile("casadi"), game.runs(), verify=False)

    def fail(*_):
        raise symidg.SolveError("Clarabel stopped.")

    monkeypatch.setattr(Region, "extreme", fail)
    table = weight_table(result.players[0])
    assert words in table.caveat
    assert {weight.range for weight in table.cost if weight.standing == "free"} == {None}


def test_of_a_long_recording_the_beginning_is_drawn_thinned(scalar):
    result, model, _ = scalar
    t = np.arange(1_000_000) * 1e-5
    figure = symidg.plot(result, model, symidg.Demonstrations(3 + np.exp(-2 * t), 0 * t, t))
    points = drawn(figure.axes[0], "observed")
    assert len(points) < 2000
    assert points[-1, 0] == pytest.approx(1, abs=1e-4)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 3000), min_size=1, max_size=6), st.integers(0, 99))
def test_a_thinned_line_keeps_its_peaks_and_breaks_between_stretches(sizes, seed):
    pieces = [Piece(np.zeros((n, 1)), np.zeros((n, 1)), 5 + np.arange(n) * 0.1) for n in sizes]
    values = np.random.default_rng(seed).standard_normal(sum(sizes))
    axes = Figure().add_subplot()
    Timeline.of(pieces).line(axes, values, color="k", linewidth=1)
    at, shown = axes.lines[0].get_data()
    assert (np.nanmin(shown), np.nanmax(shown)) == (values.min(), values.max())
    assert np.isnan(shown).sum() == len(sizes) - 1
    assert (np.diff(at[np.isfinite(at)]) > 0).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "cost"}, "Did you mean 'costs'"),
        ({"result": "result.json"}, "Expected a result"),
        ({"model": None}, "Expected a model"),
        ({"data": None}, "need data"),
        ({"data": symidg.Demonstrations(np.ones((5, 2)), np.ones(5))}, "x must have shape"),
        ({"data": symidg.Demonstrations([1, np.inf, 3, 4, 5], np.ones(5))}, "not finite"),
    ],
)
def test_bad_arguments_are_named(scalar, change, words):
    with pytest.raises(symidg.InputError, match=words):
        symidg.plot(**dict(zip(("result", "model", "data"), scalar, strict=True)) | change)


def test_a_model_with_other_bases_is_refused(paper_result):
    other = support.paper_game(cost_basis="diagonal").compile("casadi")
    with pytest.raises(symidg.InputError, match="weights of 'first'"):
        symidg.plot(paper_result, other, kind="costs")


def test_a_notebook_can_show_a_figure(scalar):
    assert symidg.plot(*scalar)._repr_png_().startswith(b"\x89PNG")


def test_the_readmes_picture_is_small_and_needs_no_pyplot(tmp_path, paper_model):
    script, picture = support.ROOT / "examples" / "make_figure.py", tmp_path / "overview.png"
    code = (
        "import runpy, sys, symidg; made = runpy.run_path(sys.argv.pop(1)); "
        "symidg.plot(made['result'], made['model'], kind='costs'); "
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, script, picture], cwd=support.ROOT, check=True)
    assert 10_000 < picture.stat().st_size < 100_000
