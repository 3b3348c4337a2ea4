"""Inputs that each once gave a crash, or an answer that only looked right."""

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose
from support import LinearGame, random_linear_game, with_noise

import symidg


def one_player(a, b, q, r):
    game = LinearGame(a, [b], [np.diag(q)], [np.array(r, float)], np.zeros(b.T.shape))
    game.K = game.best_response(0, game.costs()[0])
    return game


def spring():
    return one_player(np.array([[0, 1], [-2, -0.6]]), np.array([[0], [1.0]]), [10.0, 2], [1])


def test_a_slope_whose_formula_is_undefined_at_rest():
    player = symidg.Player("p", ["u"], [[0], [1]], cost_basis="diagonal")
    game = symidg.Game("drag", ["x", "v"], ["v", "x - v*sqrt(v^2 + x^2)/10"], [player])
    cost, domain = symidg.Cost([1], [1, 1]), [(-0.01, 0.01)] * 2
    found = symidg.solve_nash(game.compile("casadi"), [cost], domain=domain)
    assert_allclose(found.gains[0, 0], 1 + np.sqrt(2), rtol=1e-3)
    assert len(found.poles) == 2 and found.stable


def test_a_loop_without_poles_is_not_called_stable():
    game = symidg.Game("root", ["x"], ["sqrt(x)"], [symidg.Player("p", ["u"], [[1]])])
    model, cost = game.compile("casadi"), symidg.Cost([1], [1])
    assert not symidg.solve_nash(model, [cost], domain=[(0, 1)], strict=False).stable


def test_one_axis_that_needs_a_negative_weight():
    a, b = np.kron(np.eye(2), [[0, 1], [0, 0]]), np.kron(np.eye(2), [[0], [1]])
    game = LinearGame(a, [b], [], [], np.array([[1.0, 2, 0, 0], [0, 0, 1, 1]]))
    player = symidg.identify(game.declare("diagonal").compile("casadi"), game.runs()).players[0]
    assert (player.status, player.findings[0]) == ("misfit", "signs")


@pytest.mark.parametrize("seed", [13, 22])
def test_ranges_hold_the_truth_where_some_are_unbounded(seed):
    game = random_linear_game(seed, states=4 + seed % 2, controls=[1, 1])
    result = symidg.identify(game.declare().compile("casadi"), game.runs(), verify=False)
    for index, (player, cost) in enumerate(zip(result.players, game.costs(), strict=True)):
        truth = cost.weights / cost.control_weights[index]
        low, high = player.solution_set.ranges[: len(truth)].T
        assert (low <= truth + 1e-6).all() and (truth - 1e-6 <= high).all()


def test_a_decoupled_axis_stays_free_under_noise():
    """The planar aircraft of Åström and Murray, whose vertical axis has a scale of its own."""
    a = np.diag([1.0, 1, 1], 3) + np.diag([0, 0, 0, -0.0125, -0.0125, 0])
    a[3, 2] = -9.8
    b = np.array([[0, 0, 0, 0.25, 0, 1 / 0.19], [0, 0, 0, 0, 0.25, 0]]).T
    game = one_player(a, b, np.ones(6), [1, 1])
    model, members = game.declare("diagonal").compile(), []
    for seed in range(40):
        clean = game.runs(np.random.default_rng(seed).normal(size=(6, 6)), samples=400, dt=0.01)
        data = with_noise(clean, seed, 0.01, 0.01)
        player = symidg.identify(model, data, verify=False).players[0]
        assert (player.status, player.solution_set.dimension) == ("ok", 1), player.message
        members.append(player.control_weights[1])
    assert_allclose(members, 1, rtol=0.1)


def test_interleaved_trials_do_not_confirm_the_dynamics():
    game = spring()
    data = game.runs([[1, 0], [-1, 2], [0.5, -2]], samples=400, dt=0.01)
    mixed = (np.stack(runs, axis=1).reshape(1200, -1) for runs in (data.x, data.u, data.t))
    check = symidg.identify(
        game.declare("diagonal").compile(), symidg.Demonstrations(*mixed)
    ).verification
    assert check.replay_error > 0.5 and not check.follows_dynamics


def test_intervals_keep_to_the_cone():
    game = one_player(np.array([[0, 1], [-2, -0.6]]), np.array([[0], [1.0]]), [10.0, 0], [1])
    data = game.runs(np.random.default_rng(0).normal(size=(6, 2)), samples=400, dt=0.01)
    model = game.declare("diagonal").compile()
    low, high = symidg.identify(model, with_noise(data, 0)).players[0].intervals[2]
    assert low == 0 < high


def test_a_control_that_never_moves():
    game = spring()
    data = with_noise(game.runs(), 0, 0.01, 0)
    idle = symidg.Demonstrations(data.x, [0 * u for u in data.u], data.t)
    player = symidg.identify(game.declare("diagonal").compile(), idle).players[0]
    assert player.status == "underexcited" and "u1 never moves" in player.message


def test_the_learners_tolerance_can_be_set(paper_data):
    learner = symidg.Learner(support.paper_game(cost_basis=["x1**2", "x1*x2"]).compile())
    learner.replay(paper_data)
    assert not learner.result(verify=False).ok
    assert learner.result(verify=False, tolerance=0.9).ok
