"""The forward solver and simulation."""

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose
from support import random_linear_game

import symidg

PAPER_COSTS = [symidg.Cost([2, 2], [2, 0, 2]), symidg.Cost([1, 1], [1, 0, 1])]


def scalar_model(drift, value_basis="quadratic", cost_basis="quadratic", **options):
    player = symidg.Player("p", ["u"], [[1]], value_basis, cost_basis, **options)
    return symidg.Game("scalar", ["x"], [drift], [player]).compile("casadi")


def test_paper_value_functions(paper_model):
    equilibrium = symidg.solve_nash(paper_model, PAPER_COSTS)
    assert_allclose(equilibrium.value_weights, [[0.5, 0, 1], [0.25, 0, 0.5]], atol=1e-10)
    assert equilibrium.converged
    assert equilibrium.stable
    assert equilibrium.hjb_residuals.max() < 1e-12
    assert_allclose(equilibrium.value([2, 1]), [3, 1.5])
    assert "V_1 = 0.5*x1**2 + x2**2" in str(equilibrium)


@pytest.mark.parametrize("name", support.REFERENCE_NAMES)
@pytest.mark.filterwarnings("ignore:The linearised game has at least 3")
def test_reference_equilibria(name):
    games = support.reference_games(name)
    model = games[0].declare().compile("casadi")
    gains = symidg.solve_nash(model, games[0].costs()).gains
    assert min(abs(gains - game.K).max() for game in games) < 1e-8
    for game in games:  # of several equilibria, a result's costs lead to the observed one
        costs = symidg.identify(model, game.runs(), verify=False).costs
        assert_allclose(symidg.solve_nash(model, costs).gains, game.K, atol=1e-8)


def test_a_start_selects_the_equilibrium():
    games = support.reference_games("three_equilibria")
    model = games[0].declare().compile("casadi")
    for game in games:
        near = symidg.identify(model, game.runs(), verify=False).policy_weights * [1.01, 0.995]
        assert_allclose(symidg.solve_nash(model, game.costs(), start=near).gains, game.K, atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_random_linear_games(seed):
    game = random_linear_game(seed)
    game.K = np.array(symidg.solve_nash(game.declare().compile("casadi"), game.costs()).gains)
    for index, cost in enumerate(game.costs()):
        assert_allclose(game.best_response(index, cost), game.K[game.own(index)], atol=1e-8)


def test_unstable_nonlinear_open_loop():
    game, _ = support.oscillator()
    equilibrium = symidg.solve_nash(game.compile(), [([1], [0, 0, 1])], domain=[[-5, 5]] * 2)
    assert_allclose(equilibrium.value_weights[0], [1, 0, 1], atol=1e-9)


def test_a_linearised_start_that_fails_far_out():
    # With V = x² + x⁴, the optimal control of dx/dt = x³ + u for Q = x² + 2x⁴ is -x - 2x³.
    model = scalar_model("x**3", ["x**2", "x**4"], ["x**2", "x**4"])
    equilibrium = symidg.solve_nash(model, [([1], [1, 2])], domain=[[-4, 4]])
    assert_allclose(equilibrium.value_weights[0], [1, 1], atol=1e-9)


def test_a_small_value_basis_is_reported():
    with pytest.warns(symidg.SymidgWarning, match="only approximate"):
        symidg.solve_nash(scalar_model("-x**3"), [([1], [1])], domain=[[-2, 2]])


def test_failures_are_clear():
    with pytest.raises(symidg.SolveError, match="did not converge"):
        symidg.solve_nash(scalar_model("-x"), [([1], [-5])])
    assert not symidg.solve_nash(scalar_model("-x"), [([1], [-5])], strict=False).converged
    player = symidg.Player("p", ["u"], [[0], [1]])
    stuck = symidg.Game("stuck", ["a", "b"], ["a", "-b"], [player]).compile("casadi")
    with pytest.raises(symidg.SolveError, match="No stabilising policy"):
        symidg.solve_nash(stuck, [([1], [1, 0, 1])])


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (PAPER_COSTS[:1], "one Cost for each player"),
        ([([1, 1], [1, 1])] * 2, "state_weights of player 'first' must hold 3"),
        ([([1, 0], [1, 0, 1])] * 2, "'second' weighs its own control u2 by 0"),
        ([([1, 1], [1, np.nan, 1])] * 2, "must be finite"),
    ],
)
def test_bad_costs(paper_model, costs, message):
    with pytest.raises(symidg.InputError, match=message):
        symidg.solve_nash(paper_model, costs)


def test_simulation_matches_scipy(paper_model, paper_data):
    runs = symidg.solve_nash(paper_model, PAPER_COSTS).simulate(
        support.PAPER_STARTS, paper_data.t[0]
    )
    assert_allclose(runs.x, paper_data.x, atol=1e-9)
    assert_allclose(runs.u, paper_data.u, atol=1e-8)


def test_simulation_keeps_to_limits_and_reports_divergence():
    limited = symidg.solve_nash(scalar_model("x", control_limits=[[-2, 2]]), [([1], [3])])
    runs = limited.simulate([[1.9]], [0, 1])
    assert_allclose(runs.x[0][:, 0], [1.9, 2 - 0.1 * np.e])  # dx/dt = x - 2 at the limit
    assert_allclose(runs.u[0], -2)
    with pytest.raises(symidg.SolveError, match=r"from x = \[3.\]: it diverges"):
        limited.simulate([[0.1], [3]], [0, 1000])


def test_replay_follows_resets_under_a_running_clock(paper_model, paper_data):
    x, u = np.vstack(paper_data.x), np.vstack(paper_data.u)
    data = symidg.Demonstrations(x, u, np.arange(len(x)) * 1e-3)
    check = symidg.identify(paper_model, data).verification
    assert check.replayed == 16000
    assert max(check.nsae_states, check.nsae_controls) < 1e-4


def test_nsae_is_the_papers_sum():
    # The recording decays at the rate 2.2, though its control implies the rate 2.
    t = np.linspace(0, 1, 11)
    x = 3 * np.exp(-2.2 * t)
    check = symidg.identify(scalar_model("-x"), symidg.Demonstrations(x, -x, t)).verification
    expected = (np.exp(-2 * t) - np.exp(-2.2 * t)).sum()
    assert_allclose([check.nsae_states, check.nsae_controls], expected, rtol=1e-8)
