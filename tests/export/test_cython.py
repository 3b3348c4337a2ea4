"""The exported package installs into a new environment that has NumPy and nothing else."""

import pickle
import sys
import venv
from pathlib import Path

import expression_cases as cases
import numpy as np
import pytest
import support
import twin
from export_support import PAPER_COSTS, learned_in_python, paper_samples, run
from numpy.testing import assert_allclose

import symidg

PRELUDE = """
import importlib.util, pickle, numpy as np
assert not any(map(importlib.util.find_spec, ["symidg", "sympy", "scipy", "Cython", "casadi"]))
def refusal(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except (ValueError, TypeError) as error:
        return str(error)
with open("exchange", "rb") as file:
    given = pickle.load(file)
"""


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    """Installs an export. Gives a function that runs code there, and returns its ``found``."""
    support.require("cc", "build-essential")
    home = tmp_path_factory.mktemp("package")
    venv.create(home / "env", symlinks=True)
    packages = next(home.glob("env/lib/*/site-packages"))
    for part in Path(np.__file__).parents[1].glob("numpy*"):
        (packages / part.name).symlink_to(part)

    def install(game, **options):
        folder = tmp_path_factory.mktemp("export") / "my models" / "é"
        symidg.export(game, "cython", folder, **options)
        offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
        run(sys.executable, "-m", "pip", "install", *offline, "--target", packages, folder)

        def execute(code, given=None):
            (folder / "exchange").write_bytes(pickle.dumps(given))
            ending = "with open('exchange', 'wb') as file: pickle.dump(found, file)"
            run(home / "env/bin/python", "-c", f"{PRELUDE}\n{code}\n{ending}", cwd=folder)
            return pickle.loads((folder / "exchange").read_bytes())

        return execute

    return install


@pytest.fixture(scope="module")
def paper(install, paper_model):
    return install(paper_model, costs=PAPER_COSTS)


def test_the_model_takes_any_array(paper):
    x = np.arange(-6, 6).reshape(2, 6).T[::2]
    code = """
import paper
found = (
    paper.dynamics(given, [1, 2]), paper.policy(given), paper.policy(given[0], [0, 0, 0, 0]),
    paper.value(given), paper.hjb_rows(given[:0]).shape,
)"""
    rates, policy, idle, values, shape = paper(code, x)
    assert_allclose(rates, support.paper_rate(x, np.array([1, 2])))
    assert_allclose(policy, support.paper_policy(x))
    assert_allclose(values, np.outer(x**2 @ [0.25, 0.5], [2, 1]))
    assert (idle.tolist(), shape) == ([0, 0], (0, 8))


def test_the_learner_matches_symidgs_across_a_pickle(paper, paper_model):
    code = """
import paper
found = []
for options in {"forgetting_time": 2}, {"law": "paper", "seed": 3, "prior": np.nan}:
    learner = paper.Learner(**options)
    for row in given[:500]:
        learner.step(row[:2], row[2:], 1e-3)
    learner = pickle.loads(pickle.dumps(learner))
    assert learner.replay(given[500:, :2], given[500:, 2:], 1e-3) == len(given) - 500
    assert learner.progress[1].name == "second" and learner.progress[1].excitation > 0
    assert np.allclose(learner.policy_weights, [0, 0.5, 0, 0.5], atol=1e-2)
    found.append([np.concatenate(cost) for cost in learner.costs])"""
    options = [{"forgetting_time": 2, "prior": PAPER_COSTS}, {"law": "paper", "seed": 3}]
    expected = [learned_in_python(paper_model, paper_samples(), **each) for each in options]
    assert_allclose(paper(code, paper_samples()), expected, rtol=0, atol=1e-9)


def test_bad_input_is_refused(paper):
    calls = {
        "paper.policy, np.zeros((2, 5))": "Transpose",
        "paper.dynamics, np.zeros((3, 2)), np.zeros((4, 2))": "differ in length",
        "paper.policy, [1, 2], parameters={'k': 1}": "no parameter 'k'",
        "paper.Learner, 'lms'": "Unknown law",
        "paper.Learner, forget=1": "Unknown option",
        "paper.Learner, forgetting_time=-1": "out of range",
        "paper.Learner, lower=[1, 2, 3]": "shape (2, 8)",
        "paper.Learner().step, [np.nan, 0], [0, 0], 0.1": "not finite",
        "paper.Learner().step, [0], [0, 0], 0.1": "shape (2,)",
        "paper.Learner().replay, np.zeros((3, 2)), np.zeros((3, 2)), [1, 1]": "differ in length",
    }
    found = paper(f"import paper\nfound = [{', '.join(f'refusal({call})' for call in calls)}]")
    for message, words in zip(found, calls.values(), strict=True):
        assert words in message


def test_expressions_and_awkward_names_in_float32(install):
    """The table's game, renamed, with awkward names for its idle states."""
    table = cases.expression_game()
    idle = [name for name in reversed(cases.AWKWARD_NAMES) if name != "x"][: len(table.states) - 2]
    states = [*table.states[:2], *idle]
    game = symidg.Game("numpy", states, table.drift, table.players, parameters=table.parameters)
    code = f"""
import game_numpy as game
found = (
    game.dynamics(given, [0]), game.stationarity_rows(given, np.zeros({len(cases.SLOPES)})),
    game.dynamics(given[5], [0], parameters={{"e": 2}})[5], game.STATES,
    refusal(game.policy, given),
)"""
    rates, rows, changed, names, message = install(game, dtype="float32")(code, cases.points())
    cases.check(rates, rows, rtol=3e-7)
    assert rates.dtype == np.float32
    assert changed == pytest.approx(2 + np.e)
    assert names == ("x", "y", *idle)
    assert "--costs" in message


def test_a_late_player_with_signals(install):
    game, data = twin.MASS.game(delay=0.15), twin.MASS.data(runs=1)
    code = """
import twin
learner = twin.Learner()
learner.restart()
learner.replay(*given[:2], 0.01, signals=given[2])
found = [*learner.costs[0].state_weights, *learner.feedforward_weights]
"""
    found = install(game)(code, (data.x[0], data.u[0], data.signals[0]))
    assert_allclose(found, [*twin.MASS.q, *twin.MASS.fed], rtol=0.05)
