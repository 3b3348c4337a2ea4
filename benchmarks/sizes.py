"""Dense linear games of growing size, each in a new process with an empty cache.

They have three players, a control for every four states, and the default quadratic bases.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
from scipy.linalg import solve_continuous_are
from timing import table


def equilibrium(a, inputs, weights):
    """The gains, by SciPy alone. Each player has R = I, and pays nothing for the others."""
    gains = [np.zeros(b.T.shape) for b in inputs]
    for _ in range(500):
        before = np.vstack(gains)
        for at, (b, q) in enumerate(zip(inputs, weights, strict=True)):
            others = a - np.hstack(inputs) @ np.vstack(gains) + b @ gains[at]
            gains[at] = b.T @ solve_continuous_are(others, b, np.diag(q), np.eye(b.shape[1]))
        if abs(np.vstack(gains) - before).max() < 1e-12:
            break
    return np.vstack(gains)


def measure(states):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((states, states)) / np.sqrt(states) - 0.7 * np.eye(states)
    inputs = np.array_split(rng.standard_normal((states, states // 4)), 3, axis=1)
    weights, x = rng.uniform(1, 2, (3, states)), rng.standard_normal((16_000, states))
    u = -x @ equilibrium(a, inputs, weights).T

    start = time.perf_counter()
    import symidg

    game = symidg.Game.from_matrices(a, inputs)
    declared = time.perf_counter()
    model = game.compile()
    compiled = time.perf_counter()
    result = symidg.identify(model, symidg.Demonstrations(x, u))
    done = time.perf_counter()
    assert result.ok and result.verification.policy_gap < 1e-8
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([compiled - declared, done - compiled, done - start, peak]))


def main():
    rows = []
    for states in (12, 24, 36, 60):
        with tempfile.TemporaryDirectory() as folder:
            command, cache = [sys.executable, __file__, str(states)], {"SYMIDG_CACHE_DIR": folder}
            *seconds, peak = json.loads(subprocess.check_output(command, env=os.environ | cache))
        rows.append([states, *(f"{each:.1f}" for each in seconds), f"{peak:.0f}"])
    header = ["States", "Compile (s)", "Identify and verify (s)", "In all (s)", "Peak (MB)"]
    table("Dense linear games", header, rows)


if __name__ == "__main__":
    measure(int(sys.argv[1]))
