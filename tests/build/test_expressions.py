"""Every back end computes what the SymPy expressions mean."""

import expression_cases as cases
import mpmath
import numpy as np
import pytest
import support
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import symidg
from symidg.emit import native

WAYS = ["vectorised", "scalar", "clang", "avx2", "tape", "scalar tape", "casadi"]


def compiled(game, way, monkeypatch):
    if way.endswith("tape"):
        monkeypatch.setattr(native, "LARGEST", 0)
    if way.startswith("scalar"):
        monkeypatch.setenv("SYMIDG_VECTORISE", "0")
    if way == "clang":
        monkeypatch.setenv("CC", support.require("clang", "clang"))
    if way == "avx2":
        if not game.compile().vectorised:
            pytest.skip("this platform has no vectorised build")
        monkeypatch.setenv("SYMIDG_CFLAGS", "-mno-avx512f")
    return game.compile("casadi" if way == "casadi" else "cython")


def on_each_back_end(game):
    with pytest.MonkeyPatch.context() as patch:
        return [compiled(game, way, patch) for way in ("vectorised", "casadi", "tape")]


@pytest.mark.parametrize("way", WAYS)
def test_known_faults(way, monkeypatch):
    model = compiled(cases.expression_game(), way, monkeypatch)
    x = cases.points()
    rates = model.dynamics(x, [0])
    cases.check(rates, model.stationarity_rows(x, np.zeros(model.policy_rows(x).shape[1])))
    assert rates[4, 4] == 0.1 + 0.2
    if way in ("scalar", "casadi"):
        assert not model.vectorised
        assert "scalar" in repr(model)


@pytest.mark.parametrize("backend", ["cython", "casadi"])
@pytest.mark.parametrize("name", ["my-model", "jac", "a__b", "*/ é"])
def test_awkward_names(name, backend):
    count = len(cases.AWKWARD_NAMES)
    rates = cases.awkward_game(name).compile(backend).dynamics(np.ones(count), [0.5])
    assert rates.tolist() == [1.5, *range(2, count + 1)]


@pytest.mark.parametrize("backend", ["cython", "casadi"])
def test_games_of_one_name_and_neighbouring_constants_stay_apart(backend):
    factors = [1.0, 1.0000000000000002]
    player = symidg.Player("p", ["u"], [[1]])
    models = [
        symidg.Game("plant", ["x"], [sp.Float(k) * cases.x], [player]).compile(backend)
        for k in factors
    ]
    assert [model.dynamics([1], [0])[0] for model in models] == factors


def test_linear_games_of_one_shape_share_their_compiled_code():
    plants = np.random.default_rng(0).normal(size=(2, 3, 4))
    plants[1, :, 3] = 1.1 * plants[0, :, 3]  # the input's direction chooses the policy's terms
    models = [symidg.Game.from_matrices(each[:, :3], each[:, 3:]).compile() for each in plants]
    sources = [native.batch(model._system.program).sources for model in models]
    assert sources[0] == sources[1]
    for model, plant in zip(models, plants, strict=True):
        assert_allclose(model.dynamics([1, 2, 3], [4]), plant @ [1, 2, 3, 4], rtol=1e-14)


@pytest.mark.parametrize("way", ["avx2", "scalar", "tape"])
def test_rows_that_are_written_past_the_caches(way, monkeypatch):
    player = symidg.Player("p", ["u"], [[1], [0]], "polynomial(7)", ["a^2"])
    model = compiled(symidg.Game("g", ["a", "b"], [0, 0], [player]), way, monkeypatch)
    x = np.random.default_rng(0).uniform(-1, 1, (70_001, 2))
    rows = model.stationarity_rows(x, np.zeros(model.policy_rows(x[0]).size))
    powers = [(a, degree - a) for degree in range(2, 8) for a in range(degree, -1, -1)]
    slopes = [a * x[:, 0] ** max(a - 1, 0) * x[:, 1] ** b for a, b in powers]
    assert_allclose(rows[:, 1:].T, slopes, rtol=1e-14)


def test_an_expression_that_sympy_differentiated():
    slope = sp.diff(cases.x * sp.Abs(cases.x), cases.x)
    game = symidg.Game("g", [cases.x], [slope], [symidg.Player("p", ["u"], [[1]])])
    assert game.compile("casadi").dynamics([-3], [0]) == 6


SYMBOLS = [sp.Symbol(name, real=True) for name in ("lambda", "a*/b", r"\theta_{1}", "E")]
UNARY = [
    *(sp.sin, sp.cos, sp.atan, sp.tanh, sp.asinh, sp.erf, sp.Abs, sp.sech),
    lambda a: a**2,
    lambda a: -(a**3),
    lambda a: sp.exp(-(a**2)),
    lambda a: sp.log(2 + a**2),
    lambda a: 1 / sp.sqrt(1 + a**2),
    lambda a: (2 + a**2) ** sp.Rational(-4, 3),
    lambda a: sp.tan(sp.sin(a)),
    lambda a: sp.asin(sp.tanh(a) / 2) + sp.acos(sp.sin(a) / 3),
    lambda a: sp.sinh(sp.cos(a)) * sp.cosh(sp.sin(a)),
    lambda a: sp.acosh(2 + a**2) - sp.atanh(sp.cos(a) / 2),
]
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (3 + b**2),
    lambda a, b: sp.atan2(a, 1 + b**2),
    lambda a, b: (2 + sp.sin(a)) ** sp.cos(b),
    lambda a, b: sp.Max(a, SYMBOLS[0] / 7, evaluate=False) * b,
    lambda a, b: sp.Piecewise((a, SYMBOLS[1] < 0.1), (b, True)),
]
CONSTANTS = [sp.Integer(3), sp.Rational(-2, 7), sp.Float(0.1), sp.pi]
expressions = st.recursive(
    st.sampled_from(SYMBOLS * 2 + CONSTANTS),
    lambda inner: (
        st.builds(lambda f, a: f(a), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, a, b: f(a, b), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


def exact(expression):
    return sp.lambdify(SYMBOLS, expression, "mpmath", dummify=True)


@settings(max_examples=12)
@given(st.lists(expressions, min_size=8, max_size=8), st.sampled_from([1, 7, 13, 259]))
def test_random_games_against_mpmath(parts, count):
    """Derivatives come from mpmath's own differences, so nothing is shared with symidg's."""
    *states, parameter = SYMBOLS
    drift, column = parts[:3], [2 + sp.sin(parts[3]), *parts[4:6]]
    value = states[0] ** 2 * (2 + sp.cos(parts[6])) + states[1] * parts[7]
    player = symidg.Player("p", ["u"], [[g] for g in column], [value], [states[0] ** 2])
    game = symidg.Game("random", states, drift, [player], parameters={parameter: 0.3})
    x = np.random.default_rng(count).uniform(-1.5, 1.5, (count, 3))
    rows = [0, count // 2, count - 1]
    expected, sizes = [], []
    with mpmath.workdps(40):
        for point in (list(map(mpmath.mpf, [*state, -0.8])) for state in x[rows]):
            f, g = (np.array([exact(each)(*point) for each in part]) for part in (drift, column))
            slopes = np.array(
                [mpmath.diff(exact(value), point, n) for n in np.eye(3, 4, dtype=int).tolist()]
            )
            u = -0.5 * (slopes @ g) * 0.7
            terms = [
                slopes * g,
                [u * u],
                [point[0] ** 2],
                np.r_[slopes * f, slopes * g * u],
                *np.c_[f, 2 * g],
            ]
            expected.append([float(sum(each)) for each in terms])
            sizes.append([float(1 + sum(map(abs, each))) for each in terms])
    for model in on_each_back_end(game):
        model = model.with_parameters({parameter: -0.8})
        found = np.c_[
            model.stationarity_rows(x, [0.7])[:, 1:],
            model.hjb_rows(x, [0.7]),
            model.dynamics(x, [2]),
        ]
        assert_allclose((found[rows] - expected) / sizes, 0, atol=1e-12)


@pytest.mark.parametrize("function", UNARY + BINARY)
def test_each_operation_and_its_slope(function):
    a, b = SYMBOLS[2], SYMBOLS[2] ** 2 - 1
    value = function(a) if function in UNARY else function(a, b)
    player = symidg.Player("p", ["u"], [[0], [0], [1]], [value + a**4], [a**2])
    game = symidg.Game("one", SYMBOLS[:3], [value, 0, 0], [player])
    for point in ([0.3, -0.4, 0.7], [6, 0.4, -1.2]):
        with mpmath.workdps(40):
            precise = list(map(mpmath.mpf, [*point, 0]))
            wanted = [
                exact(value)(*precise),
                mpmath.diff(exact(value + a**4), precise, (0, 0, 1, 0)),
            ]
        for model in on_each_back_end(game):
            found = [model.dynamics(point, [0])[0], model.stationarity_rows(point, [0])[1]]
            assert_allclose(found, list(map(float, wanted)), rtol=1e-13)


@pytest.mark.parametrize("way", WAYS[:4])
def test_sine_and_cosine_to_the_last_bits(way, monkeypatch):
    game = symidg.Game(
        "circle", ["a", "b"], ["sin(a)", "cos(a)"], [symidg.Player("p", ["u"], [0, 1])]
    )
    model, rng = compiled(game, way, monkeypatch), np.random.default_rng(0)
    quarters = np.pi / 2 * np.r_[-40:40, rng.integers(0, 200_000, 200)]
    spread = rng.choice([-1, 1], 1500) * 10 ** np.sort(rng.uniform(-12, 9, 1500))
    angles = np.r_[quarters, rng.uniform(-7, 7, 1500), spread, 1e300]
    with mpmath.workdps(40):
        expected = [[float(mpmath.sin(a)), float(mpmath.cos(a))] for a in angles.tolist()]
    assert_allclose(
        model.dynamics(np.c_[angles, angles], [0]), expected, rtol=4 * np.finfo(float).eps
    )
    peaks = rng.choice(quarters[:80], 100_000) + rng.normal(0, 1e-8, 100_000)
    assert abs(model.dynamics(np.c_[peaks, peaks], [0])).max() == 1
    assert model.dynamics([0, 0], [0]).tolist() == [0, 1]
    assert np.isnan(model.dynamics([[np.inf, 0], [np.nan, 0]], [0])).all()
