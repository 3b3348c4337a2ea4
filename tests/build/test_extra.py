"""With no compiler but that of ``symidg[compiler]``, and no Python headers."""

import array
import pickle
import sys

import expression_cases as cases
import numpy as np
import pytest
import support
from build_support import only_programs_in, python_headers_in, small_game
from export_support import learned_in_python, paper_samples
from numpy.testing import assert_allclose

import symidg


@pytest.fixture(autouse=True)
def bare_machine(monkeypatch, tmp_path, paper_model):
    symidg.Learner(paper_model)  # built as usual, to compare with
    only_programs_in(tmp_path, monkeypatch)
    python_headers_in(tmp_path, monkeypatch)


@pytest.fixture
def model():
    """Under another name, so that it shares no compiled code with ``paper_model``."""
    game = support.paper_game()
    return symidg.Game("bare", game.states, game.drift, game.players, domain=game.domain).compile()


def test_the_expression_table():
    model, x = cases.expression_game().compile(), cases.points()
    assert model.vectorised
    assert "ctypes" in repr(model)
    weights = np.zeros(model.policy_rows(x).shape[1])
    cases.check(model.dynamics(x, [0]), model.stationarity_rows(x, weights))


def test_an_identification(model, paper_data):
    x, u = np.random.default_rng(0).normal(size=(2, 700, 2))
    assert_allclose(model.dynamics(x[::-1], u[::-1].T.copy().T)[::-1], support.paper_rate(x, u))
    result = symidg.identify(pickle.loads(pickle.dumps(model)), paper_data)
    assert result.ok
    assert_allclose(model.policy(x, result.policy_weights), support.paper_policy(x), atol=1e-7)


def test_the_learner_takes_any_vector_and_gives_the_usual_weights(model, paper_model):
    samples = paper_samples()[::40]
    forms = [
        np.array,
        np.ndarray.tolist,
        tuple,
        lambda values: values.repeat(2)[::2],
        lambda values: values.astype(">f8"),
        lambda values: array.array("d", values),
    ]
    learner = symidg.Learner(model)
    for index, row in enumerate(samples):
        form = forms[index % len(forms)]
        learner.step(form(row[:2]), form(row[2:]), 1e-3)
    expected = learned_in_python(paper_model, samples)
    assert_allclose([cost.weights for cost in learner.costs], expected, atol=1e-12)
    assert_allclose(learned_in_python(model, samples), expected, atol=1e-12)
    for wrong in ([1.0], [1.0, "a"], None, np.ones((2, 2)), [1.0, np.nan]):
        with pytest.raises(symidg.InputError):
            learner.step(wrong, [0.0, 0.0], 1e-3)
    assert learner.samples == len(samples)


def test_a_step_keeps_no_reference(model):
    learner, number = symidg.Learner(model), float("0.25")
    x, u = np.ones(2), [number, number]
    before = [sys.getrefcount(each) for each in (x, u, number)]
    for _ in range(100):
        learner.step(x, u, number)
    assert [sys.getrefcount(each) for each in (x, u, number)] == before


def test_headers_that_do_not_compile(tmp_path):
    (tmp_path / "Python.h").write_text("#error incomplete\n")
    model = small_game().compile()
    assert "ctypes" in repr(model)
    assert model.dynamics([0], [3]) == 3


def test_with_headers_the_binding_is_cython(monkeypatch, tmp_path):
    monkeypatch.undo()
    only_programs_in(tmp_path, monkeypatch)
    model = small_game().compile()
    assert model.vectorised
    assert "ctypes" not in repr(model)
    assert model.dynamics([0], [3]) == 3
