"""Discrete time, a discount, free signs and cost terms that hold controls."""

from functools import cache

import control
import lab
import numpy as np
import pytest
from kinds import Kind
from numpy.testing import assert_allclose
from scipy.linalg import expm

import symidg

LISTED = ["f16_zero_sum", "duopoly", "pvtol_cross_term", "pvtol_discrete", "pvtol_discount"]
A, B = np.array([[0, 1], [-2, -0.6]]), np.array([[0], [1.0]])
Q = np.diag([10.0, 2.0])
HELD = Kind(A, [B], [np.diag([10.0, 2, 1])], dt=0.05, held=True)


@cache
def solved(name):
    kind = Kind.listed(name) if name in LISTED else Kind.random(name)
    model = kind.game().compile("casadi")
    costs = kind.true_costs(model)
    return kind, model, costs, symidg.solve_nash(model, costs).gains


def one_player(**options):
    players = [symidg.Player("p", ["u"], cost_basis=options.pop("cost_basis", "diagonal"))]
    return symidg.Game.from_matrices(A, B, players=players, **options)


def assert_found(result, costs):
    for player, cost in zip(result.players, costs, strict=True):
        assert player.status == "ok", player.message
        assert player.solution_set.contains(cost)


@pytest.mark.parametrize("name", LISTED)
def test_a_game_of_the_literature(name):
    kind, model, costs, gains = solved(name)
    assert_allclose(gains, kind.gain, atol=1e-6)
    assert_found(symidg.identify(model, kind.runs(kind.gain)), costs)


@pytest.mark.parametrize("seed", range(102, 111))
def test_a_random_game_that_combines_the_kinds(seed):
    kind, model, costs, gains = solved(seed)
    for index in range(len(costs)):
        assert_allclose(gains[kind.owners == index], kind.best_response(index, gains), atol=1e-8)
    assert_found(symidg.identify(model, kind.runs(gains)), costs)


def test_a_game_without_an_equilibrium_is_an_error():
    """SciPy's root finder comes no nearer than 0.18 to a fixed point of these best responses."""
    with pytest.raises(symidg.SolveError, match="no stabilising equilibrium"):
        solved(101)


@pytest.mark.parametrize("name", LISTED[2:])
def test_the_matrices_go_straight_into_python_control(name):
    kind, model, _, _ = solved(name)
    (found,) = symidg.identify(model, kind.runs(kind.gain), verify=False).players
    a, b = kind.plant()
    design = control.dlqr if kind.dt else control.lqr
    gain, value, _ = design(a - kind.discount / 2 * np.eye(len(a)), b, found.Q, found.R, found.N)
    assert_allclose(gain, kind.gain, atol=1e-6)
    assert_allclose(found.K, kind.gain, atol=1e-6)
    assert_allclose(found.P, value, atol=1e-6 * abs(value).max())


def test_every_way_to_declare_discrete_time_gives_one_answer(tmp_path):
    a, b = HELD.plant()
    rows = [f"{p!r}*x1 + {q!r}*x2 + {r!r}*u" for p, q, r in np.hstack([a, b]).tolist()]
    (tmp_path / "game.toml").write_text(
        f'states = ["x1", "x2"]\nsample_time = 0.05\nnext_state = {rows}\n'
        '[[players]]\nname = "p"\ncontrols = ["u"]\ncost_basis = "diagonal"\n'
    )
    players = [symidg.Player("p", ["u"], cost_basis="diagonal")]
    games = [
        one_player(sample_time=0.05),
        symidg.Game.from_matrices(a, b, players=players, dt=0.05),
        symidg.Game.from_matrices(control.ss(a, b, np.eye(2), 0, 0.05), players=players),
        symidg.load_game(tmp_path / "game.toml"),
    ]
    data = HELD.runs(control.dlqr(a, b, Q, 1)[0])
    for game in games:
        assert_allclose(symidg.identify(game.compile("casadi"), data).players[0].Q, Q, atol=1e-7)


@pytest.mark.parametrize("rows_per_hold", [5, 2.5])
def test_a_log_may_be_faster_than_the_controller(rows_per_hold):
    gain = control.dlqr(*HELD.plant(), Q, 1)[0]
    fine, every = HELD.runs(gain, rows=500, rows_per_hold=10), round(10 / rows_per_hold)
    kept = [[run[3::every] for run in each] for each in (fine.x, fine.u, fine.t)]
    result = symidg.identify(one_player(sample_time=0.05).compile(), symidg.Demonstrations(*kept))
    assert result.players[0].findings == ("untested",)
    assert_allclose(result.players[0].Q, Q, rtol=0.003, atol=1e-9)


def noisy(data, seed=0):
    rng = np.random.default_rng(seed)
    x, u = (np.array(each) for each in (data.x, data.u))
    x, u = (v + 0.01 * v.std(axis=(0, 1)) * rng.normal(size=v.shape) for v in (x, u))
    return symidg.Demonstrations(x, u, data.t)


def test_the_advised_sample_time_is_the_true_one_and_a_near_one_will_do():
    data = HELD.runs(control.dlqr(*HELD.plant(), Q, 1)[0], rows=200, rows_per_hold=5)
    assert "sample_time = 0.05 " in symidg.identify(one_player().compile(), data).players[0].message
    (player,) = symidg.identify(one_player(sample_time=0.051).compile(), noisy(data)).players
    assert_allclose(player.Q, Q, rtol=0.02, atol=1e-9)


def test_a_long_hold_with_noise_on_it():
    data = HELD.runs(control.dlqr(*HELD.plant(), Q, 1)[0], rows=4000, rows_per_hold=100)
    result = symidg.identify(one_player(sample_time=0.05).compile(), noisy(data), verify=False)
    assert result.players[0].findings == ("untested",)
    assert_allclose(result.players[0].Q, Q, rtol=0.02, atol=1e-9)


def test_a_slow_log_that_misses_the_updates_says_so():
    fine = HELD.runs(control.dlqr(*HELD.plant(), Q, 1)[0], rows=200, rows_per_hold=2)
    kept = [[run[::3] for run in each] for each in (fine.x, fine.u, fine.t)]
    result = symidg.identify(one_player(sample_time=0.05).compile(), symidg.Demonstrations(*kept))
    assert "misses the updates" in result.players[0].message and not result.corrections


@pytest.mark.parametrize("weight", [30, 300])
def test_a_loop_that_settles_in_a_few_steps(weight):
    """Its past is a poor instrument, and its first rows look like glitches, resets and holds."""
    a, b, q = np.array([[1, 0.5], [-0.2, 0.9]]), np.array([[0], [0.5]]), np.diag([weight, 1.0])
    players = [symidg.Player("p", ["u"], cost_basis="diagonal")]
    model = symidg.Game.from_matrices(a, b, players=players, dt=0.5).compile()
    for seed in range(6):
        data = Kind(a, [b], [], dt=0.5).runs(control.dlqr(a, b, q, 1)[0], 20, 20, seed=seed)
        result = symidg.identify(model, noisy(data, seed), verify=False)
        assert (result.players[0].findings, result.corrections) == (("untested",), ())
        assert_allclose(result.players[0].Q[0, 0], weight, rtol=0.15)


@pytest.mark.parametrize("noise", [False, True])
def test_a_forgotten_discount_on_a_pendulum_is_not_passed_over(noise):
    def pendulum(discount):
        player = symidg.Player("p", ["u"], [0, 1], cost_basis="diagonal", value_basis="auto")
        drift = ["v", "-2*sin(y) - 0.3*v"]
        return symidg.Game("p", ["y", "v"], drift, [player], discount=discount).compile()

    starts = [[1, 0], [0, 1], [-1, 1], [0.5, 1], [-0.8, -0.4], [0.6, -1]]
    data = symidg.solve_nash(pendulum(0.5), [symidg.Cost([1], [4, 1])]).simulate(
        starts, np.arange(0, 4, 0.02)
    )
    (player,) = symidg.identify(pendulum(0), noisy(data) if noise else data).players
    assert player.findings == (("untested",) if noise else ("unexplained",))
    assert ("could not show a discount" if noise else "Try discount = 0.4") in player.message


def test_a_sampled_plant_follows_its_parameters():
    player = symidg.Player("p", ["u"], [0, 1], cost_basis="diagonal")
    game = symidg.Game(
        "spring", ["y", "v"], ["v", "-k*y - 0.6*v"], [player], parameters={"k": 9}, sample_time=0.05
    )
    model = game.compile("casadi").with_parameters({"k": 2})
    gains = symidg.solve_nash(model, [symidg.Cost.from_matrices(model, Q, 1)]).gains
    assert_allclose(gains, control.dlqr(*HELD.plant(), Q, 1)[0], atol=1e-9)


def test_a_discount_and_a_cross_term_on_a_nonlinear_plant():
    """With V = x², the HJB equation of x' = -x³ + u gives the Q below, and u = -1.5 x."""
    basis = ["x^2", "x^4", "x*u"]
    player = symidg.Player("p", ["u"], [1], cost_basis=basis, value_basis="auto")
    model = symidg.Game("cubic", ["x"], ["-x^3"], [player], discount=0.4).compile("casadi")
    truth = symidg.Cost([1], [1.5**2 + 0.4, 2, 1])
    equilibrium = symidg.solve_nash(model, [truth])
    data = equilibrium.simulate([[1], [-0.7]], np.arange(0, 3, 0.01))
    assert_allclose(data.u[0], -1.5 * data.x[0], atol=1e-6)
    (found,) = symidg.identify(model, data).players
    assert found.status == "ok"
    assert_allclose(found.K, [[1.5]], rtol=1e-6)


@pytest.mark.parametrize(
    ("term", "said"),
    [("u^3", r"u\*\*3.*degree"), ("x1*u^2", r"u\*\*2\*x1|x1\*u\*\*2"), ("sin(u)", r"sin\(u\)")],
)
def test_a_term_that_is_not_quadratic_in_the_controls_is_named(term, said):
    with pytest.raises(symidg.SymidgError, match=said):
        one_player(cost_basis=["diagonal", term]).compile("casadi")


def test_a_cost_that_is_not_convex_in_the_own_controls_is_named():
    players = [symidg.Player("pilot", ["u", "w"], cost_basis=["diagonal", "full_R"], signs="free")]
    model = symidg.Game.from_matrices(A, np.eye(2), players=players).compile("casadi")
    with pytest.raises(symidg.SymidgError, match=r"pilot.*convex"):
        symidg.solve_nash(model, [symidg.Cost.from_matrices(model, Q, [[1, 2], [2, 1]])])


def test_nonlinear_dynamics_in_discrete_time_are_refused_by_name():
    player = symidg.Player("p", ["u"], [0, 1])
    with pytest.raises(symidg.SymidgError, match=r"omega.*linear|linear.*omega"):
        symidg.Game("p", ["y", "omega"], ["omega", "sin(y)"], [player], sample_time=0.1).compile()


@pytest.mark.parametrize("name", LISTED)
def test_the_paper_refuses_what_it_does_not_cover(name):
    kind, model, _, _ = solved(name)
    with pytest.raises(symidg.InputError, match='method="paper"'):
        symidg.identify(model, kind.runs(kind.gain), "paper")
    with pytest.raises(symidg.InputError, match='law="paper"'):
        symidg.Learner(model, "paper")


def test_a_finite_horizon_is_a_misfit_while_the_states_are_large():
    hamiltonian, times = np.block([[A, -B @ B.T], [-Q, -A.T]]), np.arange(0, 1, 0.01)
    end = expm(hamiltonian)
    starts = np.random.default_rng(0).normal(size=(2, 8))
    both = np.vstack([starts, -np.linalg.solve(end[2:, 2:], end[2:, :2] @ starts)])
    runs = np.stack([(expm(hamiltonian * t) @ both).T for t in times], axis=1)
    data = symidg.Demonstrations(runs[..., :2], -runs[..., 2:] @ B, times)
    (player,) = symidg.identify(one_player().compile(), data).players
    assert player.status == "misfit" and "finite horizon" in player.message


def test_slow_noise_is_no_finite_horizon():
    motor = lab.plants.HELD_OUT[0]
    found = lab.laboratory.trials(motor, lab.CONDITIONS["sensor drift"], 8, 7, symidg.identify)
    assert not any("horizon" in each.result.players[0].message for each in found)


def test_open_loop_play_passes_for_feedback_and_is_untested():
    inputs, costs = [B, np.array([[1.0], [0]])], [Q, np.diag([1.0, 4])]
    s, zero = [each @ each.T for each in inputs], 0 * A
    poles, modes = np.linalg.eig(
        np.block([[A, -s[0], -s[1]], [-costs[0], -A.T, zero], [-costs[1], zero, -A.T]])
    )
    modes = modes[:, np.argsort(poles.real)[:2]]
    values = np.split((modes[2:] @ np.linalg.inv(modes[:2])).real, 2)
    gain = np.vstack([b.T @ p for b, p in zip(inputs, values, strict=True)])
    players = [symidg.Player(name, [name], cost_basis="diagonal") for name in ("u", "w")]
    model = symidg.Game.from_matrices(A, inputs, players=players).compile("casadi")
    for player in symidg.identify(model, Kind(A, inputs, []).runs(gain)).players:
        assert (player.status, player.findings) == ("ok", ("untested",))
