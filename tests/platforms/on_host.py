"""What check_hosts.py has each emulated platform do, besides tests of the usual suite."""

import os

import numpy as np
import pytest
import support
from export_support import off_the_set
from numpy.testing import assert_allclose

import symidg


def test_the_demo_runs_on_vectorised_kernels(cli):
    code, out, _ = cli("demo")
    assert (code, "second: ok" in out) == (0, True)
    assert "cython back end, vectorised" in out
    assert ("ctypes" in out) == (os.environ["BINDING"] == "ctypes")


def test_an_identification_with_a_report(cli, paper_data, tmp_path):
    log, result, report = (tmp_path / name for name in ("é.csv", "result.json", "report.html"))
    support.write_log(log, paper_data)
    code, _, err = cli("identify", support.PAPER_FILE, log, "-o", result, "--report", report)
    assert code == 0, err
    assert "<svg" in report.read_text("utf-8") or "data:image" in report.read_text("utf-8")
    model, x = support.paper_game().compile(), np.vstack(paper_data.x)
    found = symidg.load_result(result)
    assert_allclose(model.policy(x, found.policy_weights), support.paper_policy(x), atol=1e-6)


@pytest.mark.parametrize("law", ["rls", "paper"])
def test_the_compiled_learner_steps_and_replays(paper_model, paper_data, law):
    x, u = np.vstack(paper_data.x), np.vstack(paper_data.u)
    stepped, replayed = symidg.Learner(paper_model, law), symidg.Learner(paper_model, law)
    assert type(stepped._engine).__name__ == "NativeLearner"
    for state, control in zip(x, u.tolist(), strict=True):
        stepped.step(state, control, 1e-3)
    replayed.replay(symidg.Demonstrations(x, u), 1e-3)
    weights = np.array([cost.weights for cost in stepped.costs])
    assert_allclose([cost.weights for cost in replayed.costs], weights, atol=1e-12)
    assert off_the_set(weights).max() < {"rls": 1e-6, "paper": 1e-2}[law]


@pytest.mark.parametrize("largest", [10**6, 0], ids=["compiled", "tape"])
def test_a_stack_frame_of_many_pages(largest, monkeypatch):
    """Windows faults unless such a frame is probed; AVX faults unless its spills are aligned."""
    monkeypatch.setattr("symidg.emit.native.LARGEST", largest)
    player = symidg.Player("p", ["u"], [[1], [0], [0]], "polynomial(7)", "polynomial(7)")
    game = symidg.Game("wide", ["a", "b", "c"], ["sin(b)", "exp(c) - 1", "-a"], [player])
    x = np.random.default_rng(0).uniform(-1, 1, (70, 3))
    fast, plain = game.compile("cython"), game.compile("casadi")
    weights = np.linspace(-1, 1, fast.policy_rows(x).shape[1])
    assert_allclose(fast.hjb_rows(x, weights), plain.hjb_rows(x, weights), atol=1e-11)
