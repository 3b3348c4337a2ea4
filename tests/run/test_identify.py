"""Offline identification on clean data."""

import json

import numpy as np
import pytest
import support
import sympy as sp
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are
from scipy.optimize import least_squares
from support import LinearGame, random_linear_game

import symidg


def check_linear(game, cost_basis="quadratic", backend="casadi"):
    result = symidg.identify(game.declare(cost_basis).compile(backend), game.runs())
    truths = game.costs(diagonal=cost_basis == "diagonal")
    for index, (player, truth) in enumerate(zip(result.players, truths, strict=True)):
        assert player.status == "ok", player.message
        assert player.solution_set.contains(truth, 1e-7)
        own = game.own(index)
        assert player.control_weights[own.start] == 1
        assert (player.control_weights[own] > 0).all()
        assert (player.control_weights >= 0).all()
        q = support.quadratic_matrix(player.state_weights, len(game.A))
        assert np.linalg.eigvalsh(q)[0] > -1e-9 * abs(q).max()
        assert_allclose(
            game.best_response(index, player), game.K[own], atol=1e-7 * abs(game.K).max()
        )
    assert result.verification.policy_gap < 1e-7
    return result


def test_paper_example(paper_result):
    for player in paper_result.players:
        assert player.status == "ok"
        assert_allclose(player.cost.weights, support.PAPER_WEIGHTS, atol=1e-9)
        assert_allclose(player.solution_set.directions, [support.PAPER_DIRECTION], atol=1e-9)
    assert paper_result.verification.nsae_states < 1e-4
    assert paper_result.verification.nsae_controls < 1e-4


@pytest.mark.parametrize("backend", ["cython", "casadi"])
def test_paper_method_gives_the_least_norm_member(paper_data, backend):
    result = symidg.identify(support.paper_game().compile(backend), paper_data, method="paper")
    for player in result.players:
        assert player.status == "ok"
        assert_allclose(player.cost.weights, [2, 2, 8 / 21, 17 / 21, 2, 2 / 21, 0, 1], atol=1e-9)
        assert_allclose(player.solution_set.directions, [support.PAPER_DIRECTION], atol=1e-9)


def test_paper_method_without_full_rank():
    game = random_linear_game(1, states=3, controls=[2, 1], diagonal=True)
    result = symidg.identify(game.declare("diagonal").compile("casadi"), game.runs(), "paper")
    closed = game.A - np.hstack(game.B) @ game.K
    for index, (player, truth) in enumerate(zip(result.players, game.costs(True), strict=True)):
        assert player.control_weights[game.own(index).start] == 1
        assert player.solution_set.contains(truth)
        assert_allclose(player.solution_set.directions @ player.cost.weights, 0, atol=1e-9)
        value = support.quadratic_matrix(player.value_weights, 3)
        running = np.diag(player.state_weights) + game.K.T * player.control_weights @ game.K
        assert_allclose(closed.T @ value + value @ closed + running, 0, atol=1e-9)


@pytest.mark.parametrize("cost_basis", ["quadratic", "diagonal"])
@pytest.mark.parametrize("name", support.REFERENCE_NAMES)
def test_reference_games(name, cost_basis):
    for game in support.reference_games(name):
        check_linear(game, cost_basis)


@pytest.mark.parametrize("seed", range(18))
def test_random_linear_games(seed):
    diagonal = seed % 2 == 1
    backend = "cython" if seed < 6 else "casadi"
    game = random_linear_game(seed, diagonal=diagonal)
    result = check_linear(game, "diagonal" if diagonal else "quadratic", backend)
    for player in result.players:  # the truth is positive definite, so the set allows it
        assert (
            np.linalg.eigvalsh(support.quadratic_matrix(player.state_weights, len(game.A)))[0] > 0
        )


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_units_do_not_matter(unit):
    game = random_linear_game(4, states=3, controls=[2, 1], diagonal=True)
    states, controls = np.array([unit, 1, 1 / 30]), np.array([1, 100, 1 / unit])
    scaled = LinearGame(
        A=states[:, None] * game.A / states,
        B=[states[:, None] * b / controls[game.own(i)] for i, b in enumerate(game.B)],
        Q=[q / np.outer(states, states) for q in game.Q],
        R=[r / controls**2 for r in game.R],
        K=controls[:, None] * game.K / states,
    )
    results = [
        symidg.identify(each.declare("diagonal").compile("casadi"), each.runs(starts))
        for each, starts in ((game, np.eye(3)), (scaled, np.diag(states)))
    ]
    for plain, other, truth in zip(*(r.players for r in results), scaled.costs(True), strict=True):
        assert other.status == "ok"
        assert other.solution_set.dimension == plain.solution_set.dimension
        assert truth in other.solution_set


def test_nonlinear_oscillator():
    game, data = support.oscillator()
    player = symidg.identify(game.compile(), data).players[0]
    assert player.status == "ok"
    assert symidg.Cost([1], [0, 0, 1], [1, 0, 1]) in player.solution_set
    x, declared = sp.Matrix(game.states), game.players[0]
    gradient = sp.Matrix([sp.Matrix(declared.value_basis).dot(player.value_weights)]).jacobian(x)
    u = -3 * x[1]
    hjb = u**2 + sp.Matrix(declared.cost_basis).dot(player.state_weights)
    hjb += (gradient * (sp.Matrix(game.drift) + declared.input_matrix * u))[0]
    residuals = sp.lambdify(x, [hjb, 2 * u + (gradient * declared.input_matrix)[0]])
    assert_allclose(residuals(*np.random.default_rng(0).uniform(-3, 3, (2, 50))), 0, atol=1e-8)


def test_a_cost_that_meets_only_the_hjb_equation_is_outside_the_set():
    a, b, q = np.array([[0, 1], [-1, -0.5]]), np.array([[0.0], [1]]), np.diag([3.0, 1])
    game = LinearGame(a, [b], [q], [np.ones(1)], np.zeros((1, 2)))
    game.K = game.best_response(0, game.costs()[0])
    impostor = symidg.Cost([0.5], support.quadratic_weights(q + 0.5 * game.K.T @ game.K))
    assert_allclose(game.best_response(0, impostor), [[1.8284, 2.2575]], atol=1e-4)
    assert impostor not in check_linear(game).players[0].solution_set
    paper = symidg.identify(game.declare().compile("casadi"), game.runs(), "paper").players[0]
    assert impostor in paper.solution_set
    assert paper.status == "misfit"  # its least-norm member is such an impostor


def test_acrobot_log(cli):
    folder = support.reference("data/acrobot")
    code, out, _ = cli("identify", folder / "acrobot.toml", folder / "trajectory.csv", "--json")
    result = json.loads(out)
    assert (code, result["samples"], result["smoothing"]) == (0, 1038, 0)
    weights = result["players"][0]["state_weights"]
    assert_allclose(0.27 * np.array(weights), [0.68, 0.99, 0.42, 0.72], rtol=1e-5)


def test_ignored_players_cost_nothing():
    (game,) = support.reference_games("semidefinite_costs")
    declared = game.declare("diagonal")
    players = [
        symidg.Player(p.name, p.controls, p.input_matrix, cost_basis="diagonal", ignores=[other])
        for p, other in zip(declared.players, ["p1", "p0"], strict=True)
    ]
    model = symidg.Game("carts", declared.states, declared.drift, players).compile("casadi")
    first = symidg.identify(model, game.runs()).players[0]
    assert first.solution_set.dimension == 0
    assert_allclose(first.cost.weights[:6], [1, 0, 100, 0, 1, 0], atol=1e-6)


@pytest.mark.parametrize("backend", ["cython", "casadi"])
def test_saturated_samples_are_left_out(backend):
    game = random_linear_game(2, states=2, controls=[1, 2])
    declared, x = game.declare(), np.random.default_rng(0).normal(size=(500, 2))
    first = declared.players[0]
    limited = symidg.Player(
        first.name, first.controls, first.input_matrix, control_limits=[[-0.3, 0.2]]
    )
    model = symidg.Game("limited", declared.states, declared.drift, [limited, declared.players[1]])
    u = -x @ game.K.T
    u[:, 0] = u[:, 0].clip(-0.3, 0.2)
    result = symidg.identify(model.compile(backend), symidg.Demonstrations(x, u))
    assert result.ok
    assert_allclose([p.gain for each in result.players for p in each.policies], game.K, atol=1e-10)


def test_equilibrium_away_from_the_origin_and_parameters():
    # In y = x - 2 and v = u - 2a this is dy/dt = -a y + v, whose gain for Q = 3 is √(a² + 3) - a.
    x, u, a = sp.symbols("x u a")
    player = symidg.Player("p", [u], [[1]])
    game = symidg.Game(
        "offset", [x], [-a * x], [player], parameters={a: 5}, equilibrium={x: 2, u: 2 * a}
    )
    states = np.linspace(1, 4, 50)
    data = symidg.Demonstrations(states, 2 - (states - 2))
    result = symidg.identify(game.compile().with_parameters(a=1), data)
    assert_allclose(result.players[0].state_weights, [3])
    assert "u = 2 - (x - 2)" in str(result)


def test_a_system_that_does_not_rest_is_refused():
    x, u, c = sp.symbols("x u c")
    model = symidg.Game(
        "g", [x], [c - x], [symidg.Player("p", [u], [[1]])], parameters={c: 1}
    ).compile("casadi")
    data = symidg.Demonstrations(np.linspace(-1, 1, 9), -np.linspace(-1, 1, 9))
    with pytest.raises(symidg.InputError, match=r"f\(0\) = 0.*rate of x is 1"):
        symidg.identify(model, data)
    assert symidg.identify(model.with_parameters(c=0), data).ok


def spoiled(array, value):
    array = array.copy()
    array[7, 1] = value
    return array


@pytest.mark.parametrize("backend", ["cython", "casadi"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, u: (x.T, u.T), "transpose"),
        (lambda x, u: (x.T, u), "Transpose"),
        (lambda x, u: (x, u[:, :1]), r"u must have shape \(samples, 2\)"),
        (lambda x, u: (x, u[:-1]), "a row for each sample"),
        (lambda x, u: (spoiled(x, np.nan), u), "x2 is nan at sample 7"),
        (lambda x, u: (x, spoiled(u, np.inf)), "u2 is inf at sample 7"),
        (lambda x, u: (x, spoiled(u, 1e200)), "overflows at sample 7"),
        (lambda x, u: (x[:0], u[:0]), "no samples"),
        (lambda x, u: (x + 0j, u), "real numbers"),
    ],
)
def test_bad_data(paper_data, backend, spoil, message):
    model = support.paper_game().compile(backend)
    with pytest.raises(symidg.InputError, match=message):
        symidg.identify(model, symidg.Demonstrations(*spoil(paper_data.x[0], paper_data.u[0])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nahs"}, "Did you mean 'nash'"),
        ({"grid": 10**4}, "grid of 10000 points in each of 2 states cannot be used"),
        ({"probes": 3}, "from 8 to"),
        ({"seed": -1}, "whole number from 0"),
        ({"tolerance": -1}, "between 0 and 1"),
    ],
)
def test_bad_options(paper_model, paper_data, options, message):
    with pytest.raises(symidg.InputError, match=message):
        symidg.identify(paper_model, paper_data, **options)


@pytest.mark.parametrize("seed", range(16))
def test_a_lone_controls_misfit_gets_the_admissible_cost_of_least_residual(seed):
    """With the equations weighted as docs/method.md says, by the returned running cost."""
    game = random_linear_game(seed, states=6, controls=[1, 1])
    runs = game.runs()
    x, closed = np.vstack(runs.x), game.A - np.hstack(game.B) @ game.K
    probes = np.random.default_rng(seed).uniform(-1, 1, (200, 6))
    terms = np.c_[(probes @ game.K.T) ** 2, probes[:, :3] ** 2]
    model = game.declare([state**2 for state in sp.symbols("x1:4")]).compile("casadi")
    player = symidg.identify(model, runs, verify=False, probes=probes).players[0]
    size = np.linalg.norm(terms @ player.cost.weights[:5])

    def residuals(unknown):
        cost, theta = np.split(np.r_[1, unknown], [5])
        value = support.quadratic_matrix(theta, 6)
        hjb = terms @ cost + 2 * np.sum(probes @ value * (probes @ closed.T), axis=1)
        gap = x @ (value @ game.B[0][:, 0] - game.K[0]) / np.linalg.norm(x @ game.K[0])
        return np.r_[100 * hjb / size, gap]

    found = player.cost.weights[1:]
    lowest = np.where(np.arange(len(found)) < 4, 0, -np.inf)
    best = least_squares(residuals, found + 1e-6, bounds=(lowest, np.inf), x_scale="jac")
    assert player.status == "misfit"
    assert np.linalg.norm(residuals(found)) < 1.01 * np.linalg.norm(best.fun)


def test_a_declared_domain_serves_other_data_and_other_parameters():
    x, u, a = sp.symbols("x u a")
    player = symidg.Player("p", [u], [[1]], [x**2], [x**2])
    game = symidg.Game("lag", [x], [a * x], [player], parameters={a: 1.0}, domain=[(-1, 1)])
    model, states = game.compile("casadi"), np.linspace(-1, 1, 9)[:, None]
    for pole, each in ((1, model), (-2, model.with_parameters(a=-2)), (1, model)):
        for gain in (3, 5):
            result = symidg.identify(each, symidg.Demonstrations(states, -gain * states))
            assert_allclose(result.players[0].state_weights, [gain**2 - 2 * pole * gain])


def test_exact_samples_without_times_give_the_same_costs_with_verification(paper_model, paper_data):
    data = symidg.Demonstrations(paper_data.x, paper_data.u)
    quick, full = (symidg.identify(paper_model, data, verify=each) for each in (False, True))
    assert quick.ok
    assert quick.samples == full.samples == len(data)
    for one, other in zip(quick.players, full.players, strict=True):
        assert_allclose(one.cost.weights, support.PAPER_WEIGHTS, atol=1e-9)
        assert_allclose(one.intervals, other.intervals)
        assert (one.findings, one.delay_interval) == (other.findings, other.delay_interval)


@pytest.mark.parametrize("seed", range(20))
def test_the_member_is_diagonal_however_unequal_the_weights(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((3, 3)) - np.eye(3), rng.standard_normal((3, 1))
    q = np.diag(rng.permutation([1e-3, 1e-1, 1e3]))
    game = LinearGame(a, [b], [q], [[1]], b.T @ solve_continuous_are(a, b, q, 1))
    x = rng.standard_normal((50, 3))
    data = symidg.Demonstrations(x, -x @ game.K.T)
    player = symidg.identify(game.declare().compile("casadi"), data, verify=False).players[0]
    assert_allclose(player.Q, q, atol=1e-5)


def test_probes_that_miss_a_direction_are_named(paper_model, paper_data):
    line = np.linspace(-3, 3, 50)[:, None] * [1, 2]
    with pytest.warns(symidg.SymidgWarning, match="probes span only 1 of the 2") as caught:
        symidg.identify(paper_model, paper_data, probes=line, verify=False)
    assert caught[0].filename == __file__
    with pytest.raises(symidg.InputError, match="probes must be a whole number"):
        symidg.identify(paper_model, paper_data, probes=512.0)
