"""Both laws reach the sets that closed forms, SciPy and the offline method give."""

import tracemalloc

import numpy as np
import pytest
import support
import sympy as sp
from scipy.integrate import solve_ivp

import symidg
from symidg.run.online.paper import descend

#: The line of the paper's example on the paper's scale.
PAPER_POINT = np.array([2, 2, 8 / 21, 17 / 21, 2, 2 / 21, 0, 1])


def off_line(weights, point=support.PAPER_WEIGHTS):
    offsets = weights - point
    along = np.multiply.outer(offsets @ support.PAPER_DIRECTION, support.PAPER_DIRECTION)
    return np.linalg.norm(offsets - along, axis=-1)


def learned(model, data, law="rls", **options):
    learner = symidg.Learner(model, law, **options)
    learner.replay(data, 1e-3)
    return learner


def test_the_default_law_is_on_the_set_within_half_a_second_and_stays_put(paper_model, paper_data):
    learner = symidg.Learner(paper_model)
    history = learner.replay(paper_data, every=100)
    assert history.t[4] == pytest.approx(0.5)
    for weights in history.weights:
        assert off_line(weights).max() < 1e-10
        assert np.ptp(weights, axis=0).max() < 1e-10
    assert all(each.converged and each.excitation > 0.5 for each in learner.progress)


def test_the_papers_law_ends_near_the_set_and_then_stops(paper_model, paper_data):
    learner = learned(paper_model, paper_data, "paper")
    result = learner.result()
    for cost, player in zip(learner.costs, result.players, strict=True):
        assert off_line(cost.weights, PAPER_POINT) < 1e-2
        assert player.status == "ok"
        np.testing.assert_array_equal(player.cost.weights, cost.weights)
    learner.replay(paper_data)
    assert all(each.converged for each in learner.progress)
    stopped = learner.costs[0].weights
    learner.replay(support.with_noise(paper_data, 0))
    np.testing.assert_array_equal(learner.costs[0].weights, stopped)


def test_the_papers_law_needs_no_declared_domain(paper_data):
    game = support.paper_game()
    model = symidg.Game(game.name, game.states, game.drift, game.players).compile()
    for cost in learned(model, paper_data, "paper").costs:
        assert off_line(cost.weights, PAPER_POINT) < 1e-2


def test_intervals_allow_for_the_bias_of_noisy_states(paper_model, paper_data):
    for seed in range(3):
        result = learned(paper_model, support.with_noise(paper_data, seed)).result(verify=False)
        low, high = result.players[0].intervals[4]
        assert 0.9 < low < 1 < high < 1.1


def test_a_rest_does_not_stop_the_papers_law(paper_model, paper_data):
    rest = symidg.Demonstrations(
        np.zeros((10_000, 2)), np.zeros((10_000, 2)), np.arange(10_000) / 1e3
    )
    learner = learned(paper_model, rest, "paper")
    assert not any(each.converged for each in learner.progress)
    learner.replay(paper_data)
    assert off_line(learner.costs[0].weights, PAPER_POINT) < 1e-2


def test_rates_are_for_each_player_and_the_seed_draws_the_sines(paper_model, paper_data):
    slow = learned(paper_model, paper_data, "paper", policy_rate=5, cost_rate=[0.1, 1e-9])
    first, second = (off_line(cost.weights, PAPER_POINT) for cost in slow.costs)
    assert first < 1e-2 and second > 1
    ends = [learned(paper_model, paper_data, "paper", seed=s).costs[0].weights for s in (1, 1, 2)]
    assert (ends[0] == ends[1]).all() and (ends[0] != ends[2]).any()


@pytest.mark.parametrize(("rate", "dt"), [(1e12, 1e-3), (1e3, 0.731), (1e100, 1e30), (1e-12, 0.0)])
def test_no_rate_or_time_step_diverges(paper_model, paper_data, rate, dt):
    learner = symidg.Learner(paper_model, "paper", policy_rate=rate, cost_rate=rate)
    data = symidg.Demonstrations(paper_data.x, paper_data.u)
    assert abs(np.array(learner.replay(data, dt, every=1).weights)).max() < 100


def test_a_step_is_the_exact_gradient_flow():
    row, start = np.array([1.0, -2.0, 0.5]), np.array([0.3, 0.1, -1.0])
    flow = solve_ivp(lambda _, w: 7 * row * (2 - row @ w), (0, 0.1), start, rtol=1e-11, atol=1e-13)
    descend(start, row, 2 - row @ start, 7, 0.1)
    np.testing.assert_allclose(start, flow.y[:, -1], rtol=1e-9)


def check_linear(game, backend="casadi"):
    model, data = game.declare().compile(backend), game.runs()
    learner = learned(model, data)
    offline, result = symidg.identify(model, data, verify=False), learner.result(verify=False)
    for index, cost in enumerate(learner.costs):
        assert offline.players[index].solution_set.distance(cost) < 1e-8
        assert cost.control_weights.min() >= 0 and cost.control_weights[game.own(index)].min() > 0
        assert result.players[index].status == "ok"
        gain = game.best_response(index, result.costs[index])
        np.testing.assert_allclose(gain, game.K[game.own(index)], atol=1e-6)
    return learner


@pytest.mark.parametrize("name", support.REFERENCE_NAMES)
def test_reference_games(name):
    for game in support.reference_games(name):
        check_linear(game)


@pytest.mark.parametrize("seed", [0, 1, 5, 11])
def test_random_games_with_several_controls(seed):
    check_linear(support.random_linear_game(seed))


def test_c_and_numpy_agree_where_bounds_are_active_and_rank_is_short():
    game = support.random_linear_game(4, states=3, controls=[2, 1, 1])
    native, plain = check_linear(game, "cython"), check_linear(game)
    assert sum((cost.control_weights == 0).sum() for cost in native.costs) > 0
    pairs = [(native, plain)]
    pairs.append([learned(each._model, game.runs(), "paper") for each in (native, plain)])
    for one, other in pairs:
        for a, b in zip(one.costs, other.costs, strict=True):
            np.testing.assert_allclose(a.weights, b.weights, rtol=0, atol=1e-8)


def test_the_nonlinear_reference_game():
    game, data = support.oscillator()
    short = symidg.Demonstrations(data.x[0], data.u[0])
    cost = learned(game.compile("casadi"), short).costs[0]
    np.testing.assert_allclose(cost.weights, [1, 0, 0, 1, 1, 0, 1], atol=1e-9)


def test_the_acrobot_log():
    game = symidg.load_game(support.reference("data/acrobot/acrobot.toml"))
    logs = symidg.load_logs(game, support.reference("data/acrobot/trajectory.csv"))
    learner = learned(game.compile("casadi"), logs)
    for cost in (learner.costs[0], learner.result(verify=False).costs[0]):
        np.testing.assert_allclose(0.27 * cost.state_weights, [0.68, 0.99, 0.42, 0.72], rtol=1e-5)


def test_units_do_not_matter():
    game = support.random_linear_game(3, states=3, controls=[2], diagonal=True)
    states, controls = np.array([1e-4, 1, 1e3]), np.array([1e3, 1e-2])
    scaled = support.LinearGame(
        game.A * states[:, None] / states,
        [game.B[0] * states[:, None] / controls],
        [game.Q[0] / states**2],
        [game.R[0] / controls**2],
        game.K * controls[:, None] / states,
    )
    data = scaled.runs((np.eye(3) - 0.3) * states)
    cost = learned(scaled.declare("diagonal").compile("casadi"), data).costs[0]
    truth = scaled.costs(diagonal=True)[0].weights
    np.testing.assert_allclose(cost.weights[:5], truth / truth[0], rtol=1e-8)


@pytest.mark.parametrize("backend", ["cython", "casadi"])
def test_set_point_limits_parameters_and_a_game_undefined_on_part_of_its_domain(backend):
    # With e = x - 1 and v = u - 3: de/dt = -k e + sqrt(x) v. For V = e², v = -sqrt(x) e.
    x, u, k = sp.symbols("x u k")
    e = x - 1
    player = symidg.Player(
        "p", [u], [[sp.sqrt(x)]], [e**2], [e**2, x * e**2], control_limits=[(2, 10)]
    )
    drift = [-k * e - 3 * sp.sqrt(x)]
    game = symidg.Game(
        "7 up", [x], drift, [player], parameters={k: 1}, domain=[(-2, 3)], equilibrium={x: 1, u: 3}
    )
    states = np.random.default_rng(0).uniform(0.1, 3, 200)
    data = symidg.Demonstrations(states, np.maximum(3 - np.sqrt(states) * (states - 1), 2))
    learner = learned(game.compile(backend).with_parameters(k=2.5), data)
    np.testing.assert_allclose(learner.costs[0].weights, [1, 5, 1, 1], rtol=1e-9)
    with pytest.raises(symidg.InputError, match=r"not finite at x = \[-1.0\]"):
        learner.step([-1.0], [3.0], 0.1)


@pytest.mark.parametrize(("law", "scale", "error"), [("rls", 1, 1e-9), ("paper", 2, 1e-2)])
def test_bounds_are_kept_on_the_set(paper_model, paper_data, law, scale, error):
    bounds = {"first": {"Q[x1**2]": (0.9 * scale, None)}, 1: {"Q[x1*x2]": (-0.3, -0.2)}}
    learner = symidg.Learner(paper_model, law, bounds=bounds)
    first, second = learner.replay(paper_data, every=1).weights
    assert first[:, 2].min() >= 0.9 * scale and first[:, 0].min() > 0 and first[:, 1].min() >= 0
    assert ((second[:, 3] >= -0.3) & (second[:, 3] <= -0.2)).all()
    for _ in range(2):  # along a bound, the gradient law is slower
        learner.replay(paper_data)
    for cost in learner.costs:
        assert off_line(cost.weights, scale * support.PAPER_WEIGHTS) < error
    assert learner.result(verify=False).players[0].state_weights[0] >= 0.9 * scale - 1e-9


def test_bounds_that_exclude_the_set_are_a_misfit(paper_model, paper_data):
    learner = learned(paper_model, paper_data, bounds={"first": {"R[u2]": (None, 0.5)}})
    first, second = learner.result(verify=False).players
    assert learner.costs[0].control_weights[1] == 0.5
    assert (first.status, second.status) == ("misfit", "ok") and "R[u2]" in first.message


def test_a_prior_on_the_set_is_kept(paper_model, paper_data):
    prior = [symidg.Cost([2, 2], [2, 0, 2], [0.5, 0, 1])] * 2
    result = learned(paper_model, paper_data, prior=prior).result(verify=False)
    np.testing.assert_allclose(result.costs[0].weights, support.PAPER_WEIGHTS, atol=1e-9)


@pytest.mark.parametrize("backend", ["cython", "casadi"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_prior_outlasts_a_start_at_rest(paper_data, backend, noise):
    prior = [symidg.Cost([1, 2], [3, 0, 4])] * 2
    learner = symidg.Learner(support.paper_game().compile(backend), prior=prior)
    learner.replay(
        symidg.Demonstrations(*np.random.default_rng(0).normal(0, noise, (2, 200, 2))), 1e-3
    )
    assert learner.costs[0].state_weights.tolist() == [3, 0, 4]
    learner.replay(
        symidg.Demonstrations(
            *([run[:300] for run in runs[:2]] for runs in (paper_data.x, paper_data.u))
        ),
        1e-3,
    )
    assert off_line(learner.costs[0].weights) < 1e-2


@pytest.mark.parametrize("forgetting_time", [None, 1.0])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_long_rest_changes_nothing(paper_model, paper_data, forgetting_time, noise):
    data = support.with_noise(paper_data, 0, noise, noise)
    learner = learned(paper_model, data, forgetting_time=forgetting_time)
    rest = 0.8 * noise * np.random.default_rng(0).standard_normal((2, 200_000, 2))
    history = learner.replay(symidg.Demonstrations(*rest), 1e-3, every=1000)
    assert np.ptp(history.weights[0][1:], axis=0).max() < 1e-4
    assert off_line(history.weights[0][-1]) < max(noise, 1e-9)
    assert learner.result(verify=False).ok


def test_a_glitch_is_forgotten(paper_model, paper_data):
    learner = learned(paper_model, paper_data, forgetting_time=1.0)
    learner.step([3.0, 300.0], [0.0, 0.0], 1e-3)
    learner.replay(paper_data)
    assert off_line(learner.costs[0].weights) < 1e-2


def test_ten_million_steps_with_rests_noise_and_a_small_cost_basis(paper_data):
    model = support.paper_game(cost_basis=["x1**2", "x1*x2"]).compile()
    noisy = support.with_noise(paper_data, 0)
    rest = 0.04 * np.random.default_rng(0).standard_normal((2, 34_000, 2))
    data = symidg.Demonstrations([*noisy.x, rest[0]], [*noisy.u, rest[1]])
    learners = {
        symidg.Learner(model, forgetting_time=2.0): 200,
        symidg.Learner(model): 10,
        symidg.Learner(model, "paper"): 10,
    }
    for learner, rounds in learners.items():
        tracemalloc.start()
        for _ in range(rounds):
            assert abs(np.array(learner.replay(data, 1e-3, every=100).weights)).max() < 100
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert learner.samples == rounds * 50_000 and held < 100_000
