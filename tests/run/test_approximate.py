"""Value functions that lie in no small basis."""

import ctypes
import subprocess
from functools import cache

import numpy as np
import pytest
import support
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import symidg
from benchmarks import nonlinear
from symidg.build.degrees import ladder
from symidg.build.model import system_of
from symidg.build.monomials import Monomials, of_degree

MASS = "(1 + 0.1*sin(x2)^2)"
PULL = f"0.1*sin(x2)*(0.5*x4^2 - 9.81*cos(x2))/{MASS}"
#: For each file of optimal runs: the drift, each player's G and Q, and the error allowed in Q.
FILES = {
    "pendulum": (["x2", "9.81*sin(x1) - 0.1*x2"], [[0, 1]], [[10, 1]], (0.002, 0.03)),
    "van_der_pol_two_players": (
        ["x2", "-x1 + (1 - x1^2)*x2"],
        [[0, 1]] * 2,
        [[4, 1], [1, 2]],
        (0.002, 0.03),
    ),
    "cart_pole": (
        ["x3", "x4", PULL, f"(9.81*sin(x2) - {PULL}*cos(x2))/0.5"],
        [[0, 0, f"1/{MASS}", f"-2*cos(x2)/{MASS}"]],
        [[1, 10, 1, 1]],
        (0.03, 0.15),
    ),
}


@cache
def model_of(name, *bases):
    drift, inputs, _, _ = FILES[name]
    names = [f"p{index}" for index in range(len(inputs))]
    players = [
        symidg.Player(p, [f"u_{p}"], g, basis, "diagonal", [each for each in names if each != p])
        for p, g, basis in zip(names, inputs, bases or ["auto"] * len(names), strict=True)
    ]
    return symidg.Game(name, [f"x{i + 1}" for i in range(len(drift))], drift, players).compile()


def runs_of(name, noise=0.0, seed=0):
    stored = np.load(support.reference(f"data/optimal/{name}.npz"))
    return support.with_noise(
        symidg.Demonstrations(stored["x"], stored["u"], stored["t"]), seed, noise, noise
    )


@cache
def arc_game(value_basis="auto", centre=0):
    """ẋ = sin(e) + u with e = x - centre. For Q = 3 e², u = -sin(e) - sign(e) √(sin²e + 3 e²)."""
    player = symidg.Player("p", ["u"], [[1]], value_basis)
    return symidg.Game("arc", ["x"], [f"sin(x - {centre})"], [player], equilibrium={"x": centre})


def arc_policy(e):
    return -np.sin(e) - np.sign(e) * np.sqrt(np.sin(e) ** 2 + 3 * e**2)


@cache
def arc_runs():
    starts = [[2.0], [-2], [1.5], [-1], [0.5], [-1.7]]
    return support.integrate(lambda x, u: np.sin(x) + u, arc_policy, starts, np.arange(200) * 0.01)


@cache
def arc_result(centre=0):
    data = arc_runs()
    shifted = symidg.Demonstrations([x + centre for x in data.x], data.u, data.t)
    return symidg.identify(arc_game(centre=centre).compile(), shifted)


@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(2, 5), st.integers(0, 99))
def test_tables_of_exponents_against_sympy(states, degree, seed):
    rng = np.random.default_rng(seed)
    factors = [each for d in range(2, degree + 1) for each in of_degree(range(states), d)]
    factors = [factors[at] for at in sorted({*rng.integers(len(factors), size=8)})]
    symbols, table = sp.symbols(f"x:{states}"), Monomials(factors, states)
    terms = sp.Matrix([sp.Mul(*(symbols[at] for at in each)) for each in factors])
    x, v, weights = (
        rng.normal(size=(1, states)),
        rng.normal(size=(1, states)),
        rng.normal(size=(len(terms), 2)),
    )
    values, slopes = sp.lambdify(symbols, [terms, terms.jacobian(symbols)])(*x[0])
    assert_allclose(table.values(x), values.T)
    assert_allclose(table.rates(x, v), v @ slopes.T)
    assert_allclose(table.summed_rates(x, [v], [weights])[0], v @ slopes.T @ weights)


@pytest.mark.parametrize("centre", [0, 2])
def test_a_closed_form(centre):
    result, model = arc_result(centre), arc_game(centre=centre).compile()
    (player,) = result.players
    assert player.status == "ok" and player.degrees[-1] > 4
    low, high = player.intervals[1]
    assert 2.99 < low <= 3 <= high < 3.01
    e = np.linspace(-2, 2, 41)[:, None]
    for weights in (result.policy_weights, symidg.solve_nash(model, result.costs).policy_weights):
        assert_allclose(model.policy(e + centre, weights), arc_policy(e), atol=2e-3)
    offset = "(x - 2)" if centre else "x"
    assert [term.text for term in player.value_basis[:2]] == [f"{offset}**2", f"{offset}**4"]


@pytest.mark.parametrize("noisy", [0, 1])
@pytest.mark.parametrize("name", FILES)
def test_optimal_runs(name, noisy):
    *_, truths, allowed = FILES[name]
    result = symidg.identify(model_of(name), runs_of(name, 0.01 * noisy))
    for player, truth in zip(result.players, truths, strict=True):
        assert player.status == "ok", player.message
        assert np.linalg.norm(player.state_weights - truth) < allowed[noisy] * np.linalg.norm(truth)
    assert result.verification.replay_error < 0.03 and len(str(result).splitlines()) < 40


def test_intervals_cover():
    covered = []
    for seed in range(12):
        data = runs_of("pendulum", 0.01, seed)
        low, high = (
            symidg.identify(model_of("pendulum"), data, verify=False).players[0].intervals[1:3].T
        )
        covered += [*((low < [10, 1]) & (high > [10, 1]))]
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    ("name", "basis"),
    [("pendulum", "quadratic"), ("pendulum", "polynomial(4)"), ("cart_pole", "quadratic")],
)
def test_a_basis_that_is_too_small_is_found(name, basis, noise):
    player = symidg.identify(model_of(name, basis), runs_of(name, noise)).players[0]
    assert player.status != "ok" and "value_basis" in player.findings
    assert 'value_basis = "auto"' in player.message and not player.missing_terms


@pytest.mark.parametrize(
    ("start", "noise"), [([0.49, 2.86], 0), ([0.49, 2.86], 0.03), ([0.29, 1.8], 0.08)]
)
def test_one_run_does_not_hide_a_basis_that_is_too_small(start, noise):
    """On a stirred reactor the quadratic basis makes a weight twenty times too large."""

    def reactor(x, u, math):
        heat = (x[0] + 0.5) * math.exp(x[1])
        return [0.5 - x[0] - heat, 8 * heat - 4 - x[1] + u[0]]

    case = nonlinear.Case(reactor, [1], [10, 2], None, 1)
    x, u, t = nonlinear.optimal_runs(case, [np.subtract(start, [0.5, 2])], 0.02, 200, 400)
    data = support.with_noise(symidg.Demonstrations(x, u, t), 0, noise, noise)
    player = symidg.identify(nonlinear.declare(case, "quadratic").compile(), data).players[0]
    assert player.status == "misfit" and "value_basis" in player.findings


def test_the_forward_solver_ignores_limits():
    player = symidg.Player("p", ["u"], [[1]], "auto", control_limits=[(-0.5, 0.5)])
    model = symidg.Game("arc", ["x"], ["sin(x)"], [player]).compile("casadi")
    found = symidg.solve_nash(model, [symidg.Cost([1], [3])], domain=[(-2, 2)])
    assert found.region == 1 and found.hjb_residuals[0] < 1e-3


def test_a_declared_basis_beside_an_automatic_one():
    name = "van_der_pol_two_players"
    first, second = symidg.identify(model_of(name, "auto", "quadratic"), runs_of(name)).players
    assert first.degrees and not second.degrees and len(second.value_weights) == 3
    assert "value_basis" in second.findings


@pytest.mark.parametrize("name", ["pendulum", "van_der_pol_two_players"])
def test_the_forward_solver_gives_the_optimal_controls(name):
    data, truths = runs_of(name), FILES[name][2]
    x, u = np.vstack(data.x), np.vstack(data.u)
    costs = [symidg.Cost(own, q) for own, q in zip(np.eye(len(truths)), truths, strict=True)]
    found = symidg.solve_nash(model_of(name), costs, domain=np.column_stack([x.min(0), x.max(0)]))
    assert np.linalg.norm(found.policy(x) - u) < 0.005 * np.linalg.norm(u) and found.region == 1


def test_a_region_that_cannot_be_stabilised_is_measured():
    """Beyond x = 1 the control loses its grip, and the state runs away."""
    player = symidg.Player("p", ["u"], [["1 - x^2"]], "auto")
    model = symidg.Game("grip", ["x"], ["x"], [player]).compile("casadi")
    with pytest.warns(symidg.SymidgWarning, match="solved on"):
        found = symidg.solve_nash(model, [symidg.Cost([1], [1])], domain=[(-2, 2)])
    assert 0.2 < found.region <= 0.5
    assert_allclose(found.gains, [[1 + np.sqrt(2)]], rtol=0.02)


def test_other_equilibria_are_named():
    games = support.reference_games("three_equilibria")
    with pytest.warns(symidg.SymidgWarning, match="at least 3 equilibria"):
        found = symidg.solve_nash(games[0].declare().compile("casadi"), games[0].costs())
    gains = sorted(each.ravel().tolist() for each in (found.gains, *found.other_gains))
    assert_allclose(gains, sorted(game.K.ravel().tolist() for game in games), atol=1e-6)


def test_exact_games_keep_their_solution_sets(paper_data, paper_result):
    result = symidg.identify(support.paper_game("auto").compile(), paper_data)
    assert result.to_json() == paper_result.to_json()
    game = support.random_linear_game(2)
    assert not ladder(system_of(game.declare(value_basis="auto").compile("casadi")))


def test_many_states_rise_in_those_that_enter_nonlinearly():
    states = [f"x{index}" for index in range(12)]
    drift = [*states[1:], "sin(x0) + x1^2"]
    player = symidg.Player("p", ["u"], [0] * 11 + [1], "auto", "diagonal")
    rungs = ladder(system_of(symidg.Game("chain", states, drift, [player]).compile("casadi")))
    assert len(rungs[3]) == 364 and len(rungs[max(rungs)]) + 78 <= 1000
    assert all(sum(at > 1 for at in each) <= 1 for each in rungs[6] if len(each) > 3)


def test_a_search_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr("symidg.build.degrees.HIGHEST_DEGREE", 4)
    model = model_of("pendulum").with_parameters()
    player = symidg.identify(model, runs_of("pendulum")).players[0]
    assert player.findings[0] == "value_basis" and "still changed the weights" in player.message


def test_a_search_that_fails_says_so(monkeypatch):
    monkeypatch.setattr("symidg.run.approximate.likelihood._ACCEPTABLE", 0)
    player = symidg.identify(arc_game().compile(), arc_runs()).players[0]
    assert player.findings[0] == "value_basis" and "stayed quadratic" in player.message


def test_a_recording_longer_than_the_excerpt_is_read_whole():
    data = arc_runs()
    x, u = np.array(data.x * 20), np.array(data.u * 20)
    noisy = support.with_noise(symidg.Demonstrations(x, u, data.t[0]), 0, 0.02, 0.02)
    part = symidg.Demonstrations(noisy.x[:80], noisy.u[:80], data.t[0])
    whole, some = (
        symidg.identify(arc_game().compile(), each, verify=False).players[0]
        for each in (noisy, part)
    )
    assert whole.state_weights[0] == pytest.approx(3, rel=0.003)
    assert np.diff(whole.intervals[1]) < np.diff(some.intervals[1])


def test_the_result_is_stored_drawn_and_simulated(tmp_path, cli):
    result, model = arc_result(), arc_game().compile()
    result.save(tmp_path / "result.json")
    loaded = symidg.load_result(tmp_path / "result.json")
    assert loaded.to_json() == result.to_json()
    (axes,) = symidg.plot(loaded, model, kind="degrees").axes
    assert tuple(axes.lines[0].get_xdata()) == result.players[0].degrees
    symidg.write_report(tmp_path / "report.html", loaded, model, arc_runs())
    assert "against the degree" in (tmp_path / "report.html").read_text()
    (tmp_path / "arc.toml").write_text(
        'name = "arc"\nstates = ["x"]\ndrift = ["sin(x)"]\n[[players]]\nname = "p"\n'
        'controls = ["u"]\ninput_matrix = [[1]]\nvalue_basis = "auto"\n'
    )
    _, out, _ = cli(
        "simulate", tmp_path / "arc.toml", "--costs", tmp_path / "result.json", "--start", "2"
    )
    _, x, u = np.loadtxt(out.splitlines()[1:], delimiter=",").T
    assert_allclose(u, arc_policy(x), atol=2e-3)


@pytest.mark.parametrize(
    "costs", [arc_result, lambda: [symidg.Cost([1], [3])]], ids=["result", "bare"]
)
def test_the_exported_c_has_the_whole_basis(tmp_path, costs):
    symidg.export(arc_game(), "c", tmp_path, costs=costs())
    sources = sorted(map(str, tmp_path.glob("src/*.c")))
    compiler, library = support.require("cc", "build-essential"), tmp_path / "arc.so"
    subprocess.run(
        [compiler, "-shared", "-fPIC", f"-I{tmp_path}/include", *sources, "-lm", "-o", library],
        check=True,
    )
    arc, x, u = ctypes.CDLL(str(library)), ctypes.c_double(0.9), ctypes.c_double()
    arc.arc_policy(ctypes.byref(x), None, arc.arc_default_policy_weights, ctypes.byref(u))
    assert u.value == pytest.approx(arc_policy(0.9), abs=2e-3)


def test_what_cannot_raise_the_degree_says_so(tmp_path):
    model = arc_game().compile("casadi")
    with pytest.warns(symidg.SymidgWarning, match="learner takes"):
        symidg.Learner(model, prior=arc_result().costs)
    with pytest.warns(symidg.SymidgWarning, match="Without costs"):
        symidg.export(model, "casadi", tmp_path)
    with pytest.raises(symidg.InputError, match="needs declared value bases"):
        symidg.identify(model, arc_runs(), "paper")
    with pytest.raises(symidg.InputError, match="fit no degree"):
        model.policy([1.0], np.ones(40))
