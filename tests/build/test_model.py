"""Calling a model."""

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose

import symidg
from symidg.build.model import system_of
from symidg.run.policy.survey import fold


@pytest.fixture(scope="module", params=["cython", "casadi"])
def model(request):
    return support.paper_game().compile(request.param)


def read_only(x):
    x.flags.writeable = False
    return x


@pytest.mark.parametrize("count", [0, 1, 2, 9, 257, 1001])
@pytest.mark.parametrize(
    "lay_out",
    [
        np.array,
        np.asfortranarray,
        lambda x: np.repeat(x, 3, axis=1)[:, ::3],
        lambda x: x[::-1].copy()[::-1],
        lambda x: x.astype(np.int32),
        lambda x: x.astype(">f4"),
        lambda x: read_only(x.copy()),
        lambda x: np.frombuffer(b"." + x.tobytes(), offset=1).reshape(x.shape),
    ],
)
def test_any_layout_and_batch_size(model, lay_out, count):
    x, u = np.random.default_rng(count).integers(-3, 4, (2, count, 2)).astype(float)
    assert_allclose(model.dynamics(lay_out(x), lay_out(u)), support.paper_rate(x, u), atol=1e-13)


def test_one_state_gives_a_vector(model):
    x, u = np.array([0.5, -1]), np.array([2.0, 3])
    assert model.dynamics(x.tolist(), u).shape == (2,)
    assert_allclose(model.dynamics([x, x], u), [support.paper_rate(x, u)] * 2)
    assert_allclose(model.policy(x, [0, 0.5, 0, 0.5]), support.paper_policy(x))
    assert_allclose(model.value(x, [1, 0, 0, 0, 2, 3]), [0.25, 2])
    assert_allclose(model.running_cost(x, u, [1, 0, 2, 1], [4, 0, 0, 0, 0, 1]), [5, 18])


@pytest.mark.parametrize(
    ("x", "u", "message"),
    [
        (np.zeros((2, 50)), np.zeros((2, 50)), "transpose it"),
        (np.zeros(3), np.zeros(2), r"shape \(2,\), for x1, x2"),
        (np.zeros((4, 2)), np.zeros((5, 2)), "4 samples but u has 5"),
        (np.zeros((3, 4, 2)), np.zeros(2), r"shape \(samples, 2\)"),
        (["a", "b"], np.zeros(2), "real numbers"),
    ],
)
def test_wrong_shapes(model, x, u, message):
    with pytest.raises(symidg.InputError, match=message):
        model.dynamics(x, u)


def test_parameters_change_without_touching_the_model():
    player = symidg.Player("p", ["u"], [[1]])
    model = symidg.Game("g", ["x"], ["-k*x"], [player], parameters={"k": 2}).compile()
    assert model.with_parameters(k=5).dynamics([1], [0]) == -5
    assert model.dynamics([1], [0]) == -2
    with pytest.raises(symidg.InputError, match="Unknown parameter 'kk'"):
        model.with_parameters(kk=1)


@pytest.mark.parametrize("count", [1, 31, 256, 700])
@pytest.mark.parametrize(
    ("basis", "size"), [("quadratic", 1), ("polynomial(5)", 1), ("quadratic", 1e-170)]
)
def test_folded_factors_are_those_of_the_stacked_rows(count, basis, size):
    player = symidg.Player("p", ["u", "v"], [[1, 0], [0, 0], [0, "1 + a**2"]], basis)
    model = symidg.Game("g", ["a", "b", "c"], [0, 0, 0], [player]).compile()
    rng = np.random.default_rng(count)
    x, u = size * rng.uniform(-1, 1, (count, 3)), rng.normal(size=(count, 2))
    factors, extent = fold(system_of(model), [(x, u)])
    assert extent.tolist() == [x.min(axis=0).tolist(), x.max(axis=0).tolist()]
    for index, control in enumerate(system_of(model).program.controls):
        rows, triangle = (
            np.c_[model.policy_rows(x)[:, control.policy], u[:, index]],
            factors.triangles[index],
        )
        assert not np.tril(triangle, -1).any()
        assert_allclose(triangle.T @ triangle, rows.T @ rows, atol=1e-13 * count)


@pytest.mark.parametrize("count", [3, 300, 70_001])
@pytest.mark.parametrize("reuse", [lambda rows: rows, np.ascontiguousarray, np.asfortranarray])
def test_wide_rows_into_a_given_array(count, reuse):
    player = symidg.Player("p", ["u"], [[1], [0]], "polynomial(7)")
    model = symidg.Game("g", ["a", "b"], [0, 0], [player]).compile()
    x = np.random.default_rng(0).uniform(-1, 1, (count, 2))
    weights = np.zeros(model.policy_rows(x[0]).size)
    out = reuse(model.stationarity_rows(2 * x, weights))
    assert model.stationarity_rows(x, weights, out=out) is out
    powers = [(a, degree - a) for degree in range(2, 8) for a in range(degree, -1, -1)]
    slopes = [a * x[:, 0] ** max(a - 1, 0) * x[:, 1] ** b for a, b in powers]
    assert_allclose(out[:, 1:].T, slopes, rtol=1e-14)


def test_out_is_checked_and_may_be_the_input(model):
    x = np.random.default_rng(0).normal(size=(600, 2))
    with pytest.raises(symidg.InputError, match=r"shape \(600, 2\)"):
        model.dynamics(x, x, out=np.empty((600, 3)))
    expected = support.paper_rate(x, x)
    assert_allclose(model.dynamics(x, x, out=x[::-1]), expected, atol=1e-13)
