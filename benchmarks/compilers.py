"""The extra ``compiler`` on a machine with no other and no Python headers, beside gcc with Cython.

Times are of the processor, so that other work on the machine matters less.
"""

import os
import time
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from games import CASES, Case
from timing import race, table

import symidg
from symidg.build import learner

POINTS = 100_000


def tyre():
    """Its functions come from the C library, where those of the other games are in line."""
    drift = ["v", "-tanh(v) - atan(y)*exp(-v**2) - log(1 + y**2)*y"]
    game = symidg.Game("tyre", ["y", "v"], drift, [symidg.Player("p", ["u"], [0, 1])])
    return Case("tanh, atan, exp and log", game, [symidg.Cost([1], [1, 0, 1])], 1.0)


@contextmanager
def machine(bare):
    variables = {name: value for name, value in os.environ.items() if name != "CC"}
    with (
        patch.dict(os.environ, variables | ({"PATH": ""} if bare else {"CC": "gcc"}), clear=True),
        patch.dict(learner._loaded, clear=True),
    ):
        if bare:
            with patch("sysconfig.get_path", return_value=os.devnull):
                yield
        else:
            yield


def jobs(case, weights, bare):
    with machine(bare):
        model = case.game.compile()
        stepped, replayed = symidg.Learner(model), symidg.Learner(model)
    assert model.vectorised
    assert ("ctypes" in repr(model)) == bare
    x = case.states(POINTS)
    u, out = model.policy(x, weights), model.hjb_rows(x, weights)
    few = max(20, 20_000 // out.shape[1] ** 2 * 10)
    samples, data = list(zip(x[:few], u[:few], strict=True)), symidg.Demonstrations(x, u)
    short = symidg.Demonstrations(x[: 5 * few], u[: 5 * few])
    return out.copy(), {
        "HJB rows": lambda: model.hjb_rows(x, weights, out=out),
        "One state": lambda: [model.dynamics(*sample) for sample in samples],
        "Identification": lambda: symidg.identify(model, data, verify=False),
        "Learner's step": lambda: [stepped.step(*sample, 1e-3) for sample in samples],
        "Learner's replay": lambda: replayed.replay(short, 1e-3),
    }


def main():
    rows = []
    for case in (make() for make in (*CASES.values(), tyre)):
        weights = np.array(case.equilibrium(case.game.compile("casadi")).policy_weights)
        (expected, gcc), (found, zig) = (jobs(case, weights, bare) for bare in (False, True))
        assert (abs(found - expected).max(axis=0) <= 1e-12 * abs(expected).max(axis=0)).all()
        times = [race({"gcc": gcc[job], "zig": zig[job]}, 2, 3, time.process_time) for job in gcc]
        rows.append([case.title, *(f"{each['gcc'] / each['zig']:.2f}" for each in times)])
    table("Speed of the extra, where gcc's is 1", ["Game", *gcc], rows)
