"""What the tests of the export targets share."""

import os
import re
import subprocess
from functools import cache

import numpy as np
import support
import sympy as sp

import symidg
from symidg.build.model import system_of

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
GAME_NAMES = [
    "my-model",
    "jac",
    "a__b",
    "class",
    "3d",
    "numpy",
    "é",
    "math",
    "m",
    "test",
    "solve",
    "游戏",
]
PAPER_COSTS = [
    symidg.Cost([2, 2], [2, 0, 2], [0.5, 0, 1]),
    symidg.Cost([1, 1], [1, 0, 1], [0.25, 0, 0.5]),
]


def run(*command, cwd=None, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=environment | variables,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def printed_by_example(game, data, folder, *flags, **options):
    """What the exported example prints, by name."""
    symidg.export(game, "c", folder, **options)
    columns = [np.concatenate(each) for each in (data.t, data.x, data.signals, data.u) if each]
    np.savetxt(folder / "log.txt", np.column_stack(columns))
    sources = ["example.c", *folder.glob("src/*.c")]
    run(
        support.require("gcc", "gcc"),
        "-std=c99",
        *STRICT,
        *flags,
        "-Iinclude",
        *sources,
        "-lm",
        cwd=folder,
    )
    lines = re.findall(
        r"^  (\w+) weights.*:(.*)", run(folder / "a.out", "log.txt", cwd=folder), re.MULTILINE
    )
    return {name: np.array(numbers.split(), float) for name, numbers in reversed(lines)}


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def spring(name="spring"):
    """ẋ = -k x + u. With Q = q x² and R = 1, V = p x² and u = -p x, where p = √(k² + q) - k."""
    x, u, k = sp.symbols("x u k")
    return symidg.Game(name, [x], [-k * x], [symidg.Player("p", [u], [[1]])], parameters={k: 1.5})


@cache
def paper_samples():
    """Rows of (x1, x2, u1, u2), a millisecond apart."""
    data = support.paper_runs()
    return np.hstack([np.vstack(data.x), np.vstack(data.u)])


def learned_in_python(model, samples, **options):
    """The joined weights (players, weights) of symidg's own learner."""
    learner = symidg.Learner(model, **options)
    states = len(system_of(model).program.states)
    learner.replay(symidg.Demonstrations(samples[:, :states], samples[:, states:]), 1e-3)
    return np.array([cost.weights for cost in learner.costs])


def off_the_set(weights):
    """How far joined weights are from the line of the paper's example, whatever their scale."""
    offsets = weights / weights[..., :1] - support.PAPER_WEIGHTS
    along = np.multiply.outer(offsets @ support.PAPER_DIRECTION, support.PAPER_DIRECTION)
    return np.linalg.norm(offsets - along, axis=-1)
