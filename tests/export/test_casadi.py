"""The exported CasADi functions: their values, their derivatives and their use in a controller."""

import keyword
import runpy
import sys
from types import SimpleNamespace

import casadi as ca
import expression_cases as cases
import numpy as np
import pytest
import support
import sympy as sp
from export_support import GAME_NAMES, PAPER_COSTS, spring
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm, solve_continuous_are

import symidg


def exported(game, folder, **options):
    symidg.export(game, "casadi", folder, **options)
    return SimpleNamespace(**runpy.run_path(str(next(folder.glob("*.py")))))


def test_the_module_and_its_files_give_the_closed_forms(paper_model, tmp_path):
    module = exported(paper_model, tmp_path, costs=PAPER_COSTS)
    files = {path.stem: ca.Function.load(str(path)) for path in tmp_path.glob("functions/*")}
    x, u = np.random.default_rng(0).standard_normal((2, 7, 2))
    for functions in (module, SimpleNamespace(**files)):
        assert_allclose(functions.dynamics(x.T, u.T, []).T, support.paper_rate(x, u))
        assert_allclose(functions.default_policy(x.T).T, support.paper_policy(x))
        assert_allclose(functions.default_value(x.T), np.outer([2, 1], x**2 @ [0.25, 0.5]))
        cost = (x**2 + u**2).sum(axis=1)
        assert_allclose(functions.default_running_cost(x.T, u.T), np.outer([2, 1], cost))
        assert_allclose(functions.default_nash_residuals(x.T), np.zeros((4, 7)), atol=1e-12)
    wrong = module.DEFAULTS | {"state_weights": [3, 0, 2, 1, 0, 1]}
    assert_allclose(module.nash_residuals(x=[2, 1], **wrong)["out"].T, [[4, 0, 0, 0]], atol=1e-12)


def test_expressions(tmp_path):
    module = exported(cases.expression_game(), tmp_path)
    x = cases.points().T
    rows = module.stationarity_rows(x, 1, np.zeros(len(cases.SLOPES)))
    cases.check(module.default_dynamics(x, 0).T, rows.T)


def test_awkward_names(tmp_path):
    factors = np.arange(1, len(cases.AWKWARD_NAMES) + 1)
    module = exported(cases.awkward_game(), tmp_path)
    assert_allclose(module.default_dynamics(factors, 0).T, [factors**2])


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
def test_derivatives_do_not_see_an_idle_branch(symbol, tmp_path):
    x, y = cases.x, cases.y
    root = sp.Piecewise(
        (sp.sqrt(x * y), x > 0), (sp.Piecewise((y / x, x < 0), (x * y, True)), True)
    )
    player = symidg.Player("p", ["u"], [1, 0])
    module = exported(symidg.Game("g", [x, y], [cases.SINC * y**2, root], [player]), tmp_path)
    state = symbol.sym("x", 2)
    rate = module.default_dynamics(state, 0)
    total = rate[0] + rate[1]
    forward = ca.jtimes(total, state, ca.DM.eye(2))
    reverse = ca.jtimes(total, state, 1, True)
    outputs = [forward.T, reverse, ca.hessian(total, state)[0], ca.gradient(reverse[0], state)]
    found = ca.Function("all", [state], outputs)([0, 3])
    expected = [[[3], [6]], [[3], [6]], [[0, 1], [1, 2]], [[0], [1]]]
    for matrix, truth in zip(found, expected, strict=True):
        assert_allclose(matrix, truth)


@pytest.mark.parametrize("name", GAME_NAMES)
def test_any_name_of_a_game(name, tmp_path):
    assert exported(spring(name), tmp_path).default_dynamics(2, 1) == -2
    module = next(tmp_path.glob("*.py")).stem
    assert module.isidentifier()
    assert module not in {"numpy", *sys.stdlib_module_names, *keyword.kwlist}


def test_the_predictive_assistant():
    found = runpy.run_path(str(support.ROOT / "examples" / "predictive_assistant.py"))
    assert_allclose(found["result"].players[0].state_weights, [12, 800, 30], rtol=1e-5)
    (before, _), (after, peak) = found["outcomes"].values()
    assert after < 0.95 * before
    assert peak == pytest.approx(found["MOST_TORQUE"], rel=1e-5)

    # Selfish and unconstrained, it is the sampled-data regulator against the driver's policy.
    a = np.array([[0, 20, 0], [0, 0, 20 / (16 * 2.7)], [0, 0, -4]])
    b, q = np.array([[0], [0], [1 / 1.5]]), np.diag([4, 400, 20])
    a -= b @ found["habits"].gains[:1]
    held = np.block([[a, b], [np.zeros((1, 4))]])
    blocks = expm(found["DT"] * np.block([[-held.T, block_diag(q, 1)], [0 * held, held]]))
    step, value = blocks[4:, 4:], solve_continuous_are(a, b, q, 1)
    for _ in range(found["HORIZON"]):
        form = step.T @ (blocks[:4, 4:] + block_diag(value, 0) @ step)
        gain = form[3, :3] / form[3, 3]
        value = form[:3, :3] - np.outer(form[3, :3], gain)
    selfish = found["controller"](found["car"], care=0, most_torque=1e3)
    assert_allclose([-float(selfish(x)) for x in np.eye(3)], gain, rtol=1e-4)
