"""Lookup tables mean what numpy.interp does, on every back end and export; so do long choices."""

import ctypes
import pickle
import runpy
import zipfile

import casadi as ca
import numpy as np
import pytest
import support
import sympy as sp
from export_support import STRICT, run
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are
from sympy.utilities.lambdify import implemented_function

import symidg
from symidg import InputError
from symidg.declare.notation import text
from symidg.declare.parser import parse
from symidg.kernel.evaluate import evaluate
from symidg.kernel.lower import lower_kernel
from symidg.present.inspection import describe_model

p, v = sp.symbols("p v")
KNOTS = np.sinh(np.linspace(-2, 2, 5001))
VALUES = np.sin(KNOTS)
#: Beyond both ends, at both ends, at a breakpoint and between two.
AT = np.array([-9, 9, KNOTS[0], KNOTS[-1], KNOTS[77], 0, *np.linspace(-3, 3.1, 11), np.nan])
X = np.column_stack([AT, np.ones(len(AT))])
EXPECTED = np.interp(AT, KNOTS, VALUES)
#: A central difference is exact on a straight line, and the mean of both sides at a corner.
SLOPES = (np.interp(AT + 1e-7, KNOTS, VALUES) - np.interp(AT - 1e-7, KNOTS, VALUES)) / 2e-7


@pytest.fixture(scope="module")
def game():
    """dv/dt is the table, and its slope is what the control's stationarity row holds."""
    table = f"interp(p, {KNOTS.tolist()}, {VALUES.tolist()})"
    player = symidg.Player("driver", ["F"], [[1], [0]], [table, "v^2"], "diagonal")
    return symidg.Game("g", [p, v], ["v", table], [player])


@pytest.mark.parametrize("backend", ["cython", "casadi"])
def test_back_ends(game, backend):
    model = pickle.loads(pickle.dumps(game)).compile(backend)
    assert_allclose(model.dynamics(X, [0])[:, 1], EXPECTED, rtol=0, atol=1e-15)
    assert_allclose(model.stationarity_rows(X, [0])[:, 1], SLOPES, rtol=0, atol=1e-7)
    assert len(describe_model(model)) < 1500


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-15), (np.float32, 3e-7)])
def test_exported_c_holds_the_table_as_data(game, tmp_path, dtype, error):
    symidg.export(game, "c", tmp_path, dtype=dtype)
    sources = sorted(tmp_path.glob("src/*.c"))
    command = [
        support.require("gcc", "gcc"),
        "-std=c99",
        *STRICT,
        "-Wfloat-conversion",
        "-Iinclude",
    ]
    run(*command, "-shared", "-fPIC", *sources, "-lm", "-o", "g.so", cwd=tmp_path)
    dynamics = ctypes.CDLL(str(tmp_path / "g.so")).g_dynamics
    rates, zero = np.empty(X.shape, dtype), np.zeros(1, dtype)
    for x, out in zip(X.astype(dtype), rates, strict=True):
        dynamics(x.ctypes, zero.ctypes, zero.ctypes, out.ctypes)
    assert_allclose(rates[:, 1], EXPECTED, rtol=0, atol=error)
    assert (tmp_path / "src" / "g_model.c").read_text().count("if (") < 10


def test_exported_casadi_can_be_differentiated_and_reloaded(game, tmp_path):
    symidg.export(game, "casadi", tmp_path)
    dynamics = runpy.run_path(str(next(tmp_path.glob("*.py"))))["default_dynamics"]
    x = ca.MX.sym("x", 2)
    slope = ca.Function("slope", [x], [ca.gradient(dynamics(x, 0)[1], x)[0]])
    between = [0, 1, *range(6, 17)]
    assert_allclose(slope(X[between].T).full()[0], SLOPES[between], atol=1e-7)
    stored = ca.Function.load(str(tmp_path / "functions" / "default_dynamics.casadi"))
    assert_allclose(stored(X.T, 0).full()[1], EXPECTED, atol=1e-15)


def test_an_fmu_builds_with_a_table(game, tmp_path):
    symidg.export(game, "fmu", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.fmu"))) as fmu:
        assert any(name.startswith("binaries/") for name in fmu.namelist())
        assert any(repr(float(VALUES[77])).encode() in fmu.read(name) for name in fmu.namelist())


def test_a_tabulated_spring_gives_the_costs_of_the_linear_one():
    spring = symidg.interp(p, np.linspace(-5, 5, 2001), 3 * np.linspace(-5, 5, 2001))
    player = symidg.Player("driver", ["F"], [[0], [1]], cost_basis="diagonal")
    model = symidg.Game("g", [p, v], [v, -spring], [player]).compile("casadi")
    gain = solve_continuous_are([[0, 1], [-3, 0]], [[0], [1]], np.diag([4, 1]), 1)[1]
    x = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    result = symidg.identify(model, symidg.Demonstrations(x, -x @ gain))
    assert result.ok
    assert_allclose(result.players[0].state_weights, [4, 1], rtol=1e-6)


@settings(max_examples=30)
@given(
    st.lists(st.integers(-50, 50), min_size=2, max_size=12, unique=True).map(sorted),
    st.floats(-60, 60),
)
def test_a_short_table_reads_back_from_its_text(knots, at):
    values = np.cos(knots)
    table = symidg.interp(p, knots, values)
    for expression in (table, table.diff(p)):
        assert parse(text(expression), {"p": p}) == expression
    expected = np.interp(at, knots, values)
    assert evaluate(lower_kernel([table], [p]), [at]) == expected == float(table.subs(p, at))


@pytest.mark.parametrize(
    "table",
    [
        "interp(2*p, [0, 1 - 0.5, pi/pi], [0, 1e0, 4,])",
        "interp(interp(p, [0, 1], [0, 2]), [0, 0.5, 1], [0, 1, 4])",
        sp.Function("interp")(2 * p, (0, 0.5, 1), (0, 1, 4)),
    ],
    ids=str,
)
def test_ways_to_write_a_table_also_for_a_log(table):
    player = symidg.Player("driver", ["F"], [[1]])
    game = symidg.Game("g", [p], [table], [player], data={"columns": {"F": table}})
    assert evaluate(lower_kernel(game.drift, [p]), [0.375]) == 2.5
    assert symidg.load_logs(game, {"p": [0.375]}).read().u[0] == 2.5


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        ("interp(p, [0, 1, 1], [0, 1, 2])", "must increase, but number 3, 1, follows 1"),
        ("interp(p, [0, 1], [0, 1, 2])", "got 2 and 3"),
        ("interp(p, [0], [0])", "2 to 100000"),
        ("interp(p, [0, 1], [0, 1e999])", "must be finite"),
        ("interp(p, [0, 1], [0, p])", "holds only numbers"),
        ("interp(p, 0, 1)", r"Write interp\(x, \["),
        ("p*[1, 2]", "round brackets"),
        (implemented_function("drag", np.sin)(p), r"Python code.*symidg\.interp\(p, "),
    ],
    ids=str,
)
def test_faulty_tables(drift, message):
    with pytest.raises(InputError, match=message):
        symidg.Game("g", [p], [drift], [symidg.Player("driver", ["F"], [[1]])])


@pytest.mark.parametrize("backend", ["cython", "casadi"])
def test_the_longest_choice_and_maximum_compile(backend, tmp_path):
    choice = ", ".join(f"({k}*p, p < {k})" for k in range(1, 200))
    largest = ", ".join(f"{2 * k}*p - {k * k}" for k in range(30))
    player = symidg.Player("driver", ["F"], [[1]], ["p^2"], "diagonal")
    drift = f"Piecewise({choice}, (-p, True)) + max({largest})"
    if backend == "casadi":  # an input matrix is also read back into SymPy, to name the policy
        player = symidg.Player("driver", ["F"], [[f"Piecewise({choice}, (1, True))"]])
    model = symidg.Game("g", [p], [drift], [player]).compile(backend)
    x = np.array([0.5, 7.25, 150.5, 198.5, 300])
    envelope = (2 * np.arange(30) * x[:, None] - np.arange(30) ** 2).max(axis=1)
    expected = np.where(x < 199, np.ceil(x), -1) * x + envelope
    assert_allclose(model.dynamics(x[:, None], [0])[:, 0], expected)
    if backend == "cython":
        symidg.export(model, "c", tmp_path)
        lines = (tmp_path / "src" / "g_model.c").read_text().splitlines()
        # C99 promises only 127 levels of blocks.
        assert max(len(line) - len(line.lstrip()) for line in lines) < 4 * 127
