"""One rule makes every finding, and each message gives the cause, its effect and the remedy."""

import re

import numpy as np
import pytest
import support
from lab import GAMES, clean_runs, conditions, identified, logged, model_of, recording
from numpy.testing import assert_allclose

import symidg


def first(data, game="spring", **options):
    return identified(data, game, **options).players[0]


def number_after(words, message):
    return float(re.search(rf"{words} ([-+]?[\d.]+\d)", message)[1])


def test_a_delay_is_measured():
    player = first(recording("200 ms delay"))
    assert (player.status, player.findings[0]) == ("misfit", "delay")
    assert number_after("delay of about", player.message) == pytest.approx(0.2, abs=0.021)
    assert "cost basis" not in player.message and np.isnan(player.intervals).all()


def test_the_move_that_a_hold_could_cause_is_the_one_that_a_discrete_design_does():
    player = first(recording("designed at 20 Hz"))
    assert player.status == "ok" and player.findings[0] == "sampling"
    moved = number_after("by about", player.message)
    assert moved == pytest.approx(10 - player.state_weights[0], rel=0.2)


def test_the_limits_that_are_advised_cure_a_saturation():
    plant, law = GAMES["spring"], GAMES["spring"].policy()
    starts = conditions.starts_of(plant, np.random.default_rng(0), 6)
    data = logged(*conditions.simulate(plant, lambda x: law(x).clip(-1, 1.5), starts))
    player = first(data)
    assert player.findings[0] == "saturation"
    limits = np.array(re.search(r"\[\[(.*), (.*)\]\]", player.message).groups(), float)
    assert_allclose(limits, [-1, 1.5], atol=0.01)
    model = plant.declare(player={"control_limits": [tuple(limits)]}).compile("casadi")
    cured = symidg.identify(model, data).players[0]
    assert cured.status == "ok"
    assert_allclose(cured.state_weights, [10, 2], rtol=0.02)


def test_a_cause_too_small_to_matter_widens_the_intervals():
    x, u = clean_runs()
    player = first(logged(x, u + 0.003, 1e-4))
    assert (player.status, player.findings) == ("ok", ("untested",))
    low, high = player.intervals[1:3].T
    assert (low < [10, 2]).all() and (high > [10, 2]).all()
    nearly = symidg.identify(GAMES["spring"].declare(1.005).compile("casadi"), logged(x, u, 0))
    assert nearly.players[0].findings == ("untested",)
    assert_allclose(abs(nearly.players[0].intervals[1] - 10).min(), 0, atol=0.005)


def test_a_fit_that_could_not_fail_offers_no_evidence():
    square, spare = (
        first(recording("sensor noise")),
        first(recording("sensor noise", "masses"), "masses"),
    )
    assert square.findings == ("untested",) and "policy gap" not in square.message
    assert spare.findings == () and "policy gap" in spare.message


def test_wrong_dynamics_come_before_any_advice_on_cost_terms():
    model = GAMES["masses"].declare(1.3).compile("casadi")
    player = symidg.identify(model, recording("sensor noise", "masses")).players[0]
    assert player.findings[0] == "dynamics"
    assert not player.missing_terms and "cost_basis" not in player.message


def test_both_sides_of_a_zero_sum_game_are_told_of_signs():
    game, _ = GAMES["spring"].against_nature()
    players = [
        symidg.Player(each.name, each.controls, each.input_matrix, cost_basis="diagonal")
        for each in game.declare().players
    ]
    model = symidg.Game("g", ["x1", "x2"], game.declare().drift, players).compile("casadi")
    result = symidg.identify(model, recording("worst-case disturbance"))
    assert [player.findings for player in result.players] == [("signs",)] * 2
    assert not any("auto" in player.message for player in result.players)


def test_one_players_delay_puts_the_others_cost_in_doubt():
    plant = GAMES["shared_wheel"]
    x, u = clean_runs("shared_wheel", delay=15)
    u[..., 1] = -x @ plant.gain()[1]
    result = symidg.identify(model_of("shared_wheel"), logged(x, u, t=None), verify=False)
    assert [player.findings[0] for player in result.players] == ["delay", "delay"]


def test_a_weight_that_noise_hides_is_underexcited_and_not_free():
    """The control hardly reaches the second state, so that its weight hardly changes the gains."""
    game = support.LinearGame(
        np.diag([-1.0, -2]),
        [np.array([[1], [3e-4]])],
        [np.diag([3.0, 5])],
        [np.ones(1)],
        np.zeros((1, 2)),
    )
    game.K = game.best_response(0, game.costs()[0])
    data = game.runs(np.random.default_rng(0).normal(size=(6, 2)), samples=300, dt=0.01)
    model = game.declare("diagonal").compile("casadi")
    player = symidg.identify(model, support.with_noise(data, 0, 0.02, 0.02)).players[0]
    assert (player.status, player.solution_set.dimension) == ("underexcited", 0)


def test_a_limit_on_one_side():
    plant, law = GAMES["spring"], GAMES["spring"].policy()
    starts = conditions.starts_of(plant, np.random.default_rng(0), 6)
    player = first(logged(*conditions.simulate(plant, lambda x: law(x).clip(max=1), starts)))
    assert "control_limits = [[-inf, 1" in player.message.replace("0.99", "1")
