"""Each status follows from the evidence, and its message names the cure."""

import json
import warnings

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import random_linear_game, with_noise

import symidg


def on_a_line(samples=400):
    game = random_linear_game(3, states=2, controls=[1])
    x = np.outer(np.exp(-np.arange(samples) * 3 / samples), [1, -2])
    return game, symidg.Demonstrations(x, -x @ game.K.T, np.arange(samples) * 0.01)


@pytest.mark.parametrize("method", ["nash", "paper"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data,
        lambda data: symidg.Demonstrations(data.x[0].round(6), data.u[0].round(6)),
        lambda data: with_noise(data, 0, 1e-3, 1e-3),
        lambda data: with_noise(data, 1),
        lambda data: with_noise(data, 2, states=0),
        lambda data: symidg.Demonstrations(data.x[0][:1], data.u[0][:1]),
        lambda data: symidg.Demonstrations(0 * data.x[0], 0 * data.u[0]),
    ],
    ids=["clean", "rounded", "slight noise", "noise", "noisy controls", "one sample", "at rest"],
)
def test_data_on_a_line_are_underexcited(spoil, method):
    game, data = on_a_line()
    player = symidg.identify(game.declare().compile("casadi"), spoil(data), method).players[0]
    assert player.status == "underexcited", player.message
    assert player.unseen_directions[0] in player.message


def test_suggested_starts_cure_it():
    game, data = on_a_line()
    model = game.declare().compile("casadi")
    starts = symidg.identify(model, data).players[0].suggested_starts
    more = game.runs(starts, samples=1)
    result = symidg.identify(model, symidg.Demonstrations(data.x + more.x, data.u + more.u))
    assert result.ok
    assert game.costs()[0] in result.players[0].solution_set


def test_an_underexcited_set_still_holds_the_truth():
    a, b = np.diag([-1.0, -2]), np.eye(2)
    game = support.LinearGame(a, [b], [np.diag([3.0, 5])], [np.ones(2)], np.eye(2))
    player = symidg.identify(game.declare().compile("casadi"), game.runs([[1, 0]])).players[0]
    assert player.status == "underexcited"
    assert game.costs()[0] in player.solution_set


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_missing_cost_term_is_named_and_auto_cures_it(paper_data, noise):
    data = with_noise(paper_data, 0, noise, noise)
    result = symidg.identify(support.paper_game(cost_basis=["x1**2", "x1*x2"]).compile(), data)
    assert [player.status for player in result.players] == ["misfit", "misfit"]
    assert result.players[0].missing_terms == ("x2**2",)
    assert symidg.identify(support.paper_game(cost_basis="auto").compile(), data).ok


def test_a_missing_quartic_term():
    # dx/dt = u with V = x² + x⁴/2 is optimal for Q = (x + x³)².
    def game(cost_basis):
        player = symidg.Player("p", ["u"], [[1]], ["x**2", "x**4"], cost_basis)
        return symidg.Game("quartic", ["x"], [0], [player]).compile("casadi")

    x = np.linspace(-1.5, 1.5, 101)
    data = symidg.Demonstrations(x, -x - x**3)
    short = symidg.identify(game(["x**2", "x**4"]), data).players[0]
    assert (short.status, short.missing_terms) == ("misfit", ("x**6",))
    cured = symidg.identify(game("auto"), data).players[0]
    assert [term.text for term in cured.cost_basis] == ["x**2", "x**4", "x**6"]
    assert_allclose(cured.state_weights, [1, 2, 1])
    assert cured.status == "ok"
    assert "sampled" in cured.message


def test_one_wrong_basis_does_not_accuse_the_other_player(paper_data):
    game = support.paper_game()
    short = support.paper_game(cost_basis=["x1**2"]).players[0]
    mixed = symidg.Game("mixed", game.states, game.drift, [short, game.players[1]])
    result = symidg.identify(mixed.compile("casadi"), paper_data)
    assert [player.status for player in result.players] == ["misfit", "ok"]


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_a_misfit_returns_the_closest_best_response(seed):
    game = random_linear_game(seed, states=3, controls=[2])
    data = game.runs()
    player = symidg.identify(game.declare("diagonal").compile("casadi"), data).players[0]
    x, u = np.vstack(data.x), np.vstack(data.u)

    def gap(weights):
        gain = game.best_response(0, symidg.Cost([1, weights[0]], weights[1:]))
        return np.sqrt(np.mean(np.mean((u + x @ gain.T) ** 2, axis=0) / np.mean(u**2, axis=0)))

    least = minimize(gap, np.ones(4), bounds=[(1e-6, None)] * 4).fun
    assert player.status == "misfit"
    assert player.missing_terms
    assert player.gap == pytest.approx(gap(player.cost.weights[1:5]), rel=1e-6)
    assert player.gap < 1.05 * least


def wavy_policy(x):
    """Player 1's value function has sin(x2²)/2 added."""
    u = support.paper_policy(x)
    u[..., 0] *= 1 + np.cos(x[..., 1] ** 2) / 2
    return u


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_policy_outside_the_value_basis(paper_model, noise):
    data = with_noise(support.paper_runs(wavy_policy), 0, noise, noise)
    first = symidg.identify(paper_model, data, verify=False).players[0]
    assert first.status == "misfit"
    assert "value basis" in first.message


def test_saturation_without_limits_in_shuffled_samples():
    game = random_linear_game(3, states=2, controls=[1])
    x = np.random.default_rng(0).normal(size=(1000, 2))
    u = -x @ game.K.T
    data = symidg.Demonstrations(x, u.clip(-u.std(), u.std()))
    player = symidg.identify(game.declare().compile("casadi"), data).players[0]
    assert player.status == "misfit"
    assert "control_limits" in player.message


@pytest.mark.parametrize("verify", [True, False])
def test_a_policy_that_does_not_stabilise(verify):
    # u = x/2 meets both equations for dx/dt = x + u with Q = 5/4, at the unstable Riccati root.
    model = symidg.Game("g", ["x"], ["x"], [symidg.Player("p", ["u"], [[1]])]).compile("casadi")
    x = np.linspace(-1, 1, 20)
    player = symidg.identify(model, symidg.Demonstrations(x, x / 2), verify=verify).players[0]
    assert player.status == "misfit"
    assert "stabilise" in player.message


def test_a_stabilising_policy_that_needs_a_negative_cost():
    model = symidg.Game("g", ["x"], ["x"], [symidg.Player("p", ["u"], [[1]])]).compile("casadi")
    x = np.linspace(-1, 1, 20)
    player = symidg.identify(model, symidg.Demonstrations(x, -1.5 * x)).players[0]
    assert player.status == "misfit"
    assert_allclose(player.state_weights, 0, atol=1e-8)
    assert player.gap == pytest.approx(1 / 3)  # with no state cost, the optimal gain is 2


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" and abs(tau_con2 - tau_fric2) < 3.7", ""),
        ('tau = "tau_con2 - tau_fric2"', 'tau = "tau_meas2"'),
        ("keep =", "# keep ="),
    ],
    ids=["saturated", "measured torque", "whole log"],
)
def test_acrobot_misfits(cli, tmp_path, old, new):
    folder = support.reference("data/acrobot")
    (tmp_path / "game.toml").write_text((folder / "acrobot.toml").read_text().replace(old, new))
    code, out, _ = cli("identify", tmp_path / "game.toml", folder / "trajectory.csv", "--json")
    assert (code, json.loads(out)["players"][0]["status"]) == (3, "misfit")


def spring_runs(policy, noise):
    """Four runs that pass through different states on their way to rest."""
    a, b = np.array([[0, 1], [-1, -0.2]]), np.array([[0], [1.0]])
    game = support.LinearGame(a, [b], [np.diag([8.0, 2])], [np.ones(1)], np.zeros((1, 2)))
    gain = game.best_response(0, game.costs()[0])
    starts, t = [(2, 1), (-1, 2), (1, -2), (-2, -1)], np.arange(500) * 0.01
    data = support.integrate(
        lambda x, u: a @ x + b @ u, lambda x: policy(x, -x @ gain.T), starts, t
    )
    return with_noise(data, 0, noise, noise)


def spring_model(stiffness=1, **options):
    player = symidg.Player("p", ["u"], [[0], [1]], cost_basis="diagonal", **options)
    return symidg.Game("spring", ["a", "b"], ["b", f"-{stiffness}*a - b/5"], [player]).compile(
        "casadi"
    )


@pytest.mark.parametrize("noise", [0.001, 0.02])
@pytest.mark.parametrize(
    "policy",
    [lambda x, u: u - 0.2 * x[..., :1] ** 3, lambda x, u: u.clip(-2, 2)],
    ids=["cubic", "saturated"],
)
def test_noise_does_not_hide_a_policy_error_that_never_recurs(policy, noise):
    assert symidg.identify(spring_model(), spring_runs(policy, noise)).players[0].status == "misfit"


@pytest.mark.parametrize(("stop", "noise"), [(2, 0.001), (2, 0.02), (1.999, 0)])
def test_saturated_samples_that_lie_inside_the_limit(stop, noise):
    data = spring_runs(lambda x, u: u.clip(-stop, stop), noise)
    player = symidg.identify(spring_model(control_limits=[(-2, 2)]), data).players[0]
    assert player.status == "ok"
    assert_allclose(player.state_weights, [8, 2], rtol=1e-9 + 2 * noise)


@pytest.mark.parametrize("noise", [0, 0.003])
def test_wrong_dynamics_show_in_the_replay(noise):
    data = spring_runs(lambda x, u: u, noise)
    right, wrong = (symidg.identify(spring_model(k), data) for k in (1, 1.5))
    assert right.verification.follows_dynamics
    assert not wrong.verification.follows_dynamics
    assert "do not follow the declared dynamics" in wrong.players[0].message


def test_what_cannot_be_checked_is_said():
    model, rng = spring_model(), np.random.default_rng(0)
    two = symidg.identify(model, symidg.Demonstrations(np.eye(2), [-2, -2.3])).players[0]
    assert "no more samples than policy weights" in two.message
    x = rng.normal(size=(2000, 2))
    scattered = symidg.Demonstrations(x + 0.2 * rng.normal(size=x.shape), -x @ [2, 2.3])
    assert "may be biased" in symidg.identify(model, scattered).players[0].message


def test_a_cost_that_leaves_a_state_adrift():
    # A cart that is only asked to stop: u = -2 v is optimal for Q = 4 v².
    player = symidg.Player("p", ["u"], [[0], [1]], cost_basis="diagonal")
    model = symidg.Game("cart", ["s", "v"], ["v", 0], [player]).compile("casadi")
    x = np.random.default_rng(0).normal(size=(30, 2))
    found = symidg.identify(model, symidg.Demonstrations(x, -2 * x[:, 1])).players[0]
    assert found.status == "ok", found.message
    assert_allclose(found.state_weights, [0, 4], atol=1e-8)


def test_noise_at_rest_is_underexcited():
    noise = 0.01 * np.random.default_rng(0).normal(size=(3000, 3))
    data = symidg.Demonstrations(noise[:, :2], noise[:, 2], np.arange(3000) * 0.01)
    assert symidg.identify(spring_model(), data).players[0].status == "underexcited"


def test_a_control_that_a_parameter_switches_off():
    player = symidg.Player("p", ["u"], [["b"]])
    model = symidg.Game("g", ["x"], ["-x"], [player], parameters={"b": 0}).compile("casadi")
    x = np.linspace(-1, 1, 20)
    found = symidg.identify(model, symidg.Demonstrations(x, -x)).players[0]
    assert (found.status, found.message[:25]) == ("underexcited", "A control changes nothing")


@pytest.mark.parametrize(("stiffness", "outlier"), [(1e300, 1), (1, 1e150)])
def test_overflow_is_explained(stiffness, outlier):
    data = spring_runs(lambda x, u: u, 0.01)
    data.x[0][5, 0] = outlier
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        with pytest.raises(symidg.SymidgError, match="overflow"):
            symidg.identify(spring_model(stiffness), data)
