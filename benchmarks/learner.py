"""The online learner on the paper's data: generated C beside the same law in a NumPy loop.

Run as ``python benchmarks/learner.py``. The NumPy loop is the reference implementation, given the
compiled kernels for its rows, which is the fastest way that it runs. The bare loop is the paper's
two flows written for this one game, with fixed rates and no checks, bounds or stopping rule: less
work than the law, and about the best that NumPy can do.
"""

import gc
import math
import time

import numpy as np

import symidg
from symidg.present import paper_example
from symidg.run.online.reference import ReferenceLearner

DT, REPEATS, NUMPY_SAMPLES = 1e-3, 5, 4000


def in_numpy(model, law):
    learner = symidg.Learner(model, law)
    reference = ReferenceLearner(model._system)
    reference.state.memory[:] = learner._state.memory[: len(reference.state.memory)]
    return reference


class BareLoop:
    def __init__(self):
        self.policies, self.costs = [np.array([0, 0.1]) for _ in "12"], [np.zeros(6) for _ in "12"]
        self.time = 0.0

    @staticmethod
    def flow(weights, row, target, rate):
        size = row @ row
        weights -= row * ((target - row @ weights) * math.expm1(-rate * size) / size)

    def step(self, x, u, dt):
        x1, x2 = x.tolist()
        gains = math.cos(2 * x1) + 2, math.sin(4 * x1 * x1) + 2
        for policy, gain, control in zip(self.policies, gains, u.tolist(), strict=True):
            self.flow(policy, np.array([-gain * x1 / 2, -gain * x2]), control, 5 * dt)
        t = self.time = self.time + dt
        x1 = 3 * (math.sin(41 * t) + math.sin(97 * t) + math.sin(230 * t))
        x2 = 3 * (math.sin(59 * t) + math.sin(143 * t) + math.sin(277 * t))
        g1, g2 = math.cos(2 * x1) + 2, math.sin(4 * x1 * x1) + 2
        (a1, b1), (a2, b2) = policies = [policy.tolist() for policy in self.policies]
        u1, u2 = -g1 * (a1 * x1 / 2 + b1 * x2), -g2 * (a2 * x1 / 2 + b2 * x2)
        v1, v2 = x2 - 2 * x1, -x2 - x1 / 2 + x2 * (g1 * g1 + g2 * g2) / 4 + g1 * u1 + g2 * u2
        row = np.array([u1 * u1, u2 * u2, x1 * x1, x1 * x2, x2 * x2, 2 * x1 * v1])
        for cost, (a, b) in zip(self.costs, policies, strict=True):
            target = -(a * (x1 * v2 + x2 * v1) + 2 * b * x2 * v2) / math.hypot(a, b)
            self.flow(cost, row, target, 0.1 * dt)


def latencies(step, x, u):
    """Of each call, in microseconds, the clock's own cost included."""
    clock, stamps = time.perf_counter_ns, []
    for state, control in zip(list(x), list(u), strict=True):
        start = clock()
        step(state, control, DT)
        stamps.append(clock() - start)
    return np.array(stamps) / 1e3


def replayed(learner, x, u):
    data = symidg.Demonstrations(x, u)
    start = time.perf_counter()
    learner.replay(data, DT)
    return np.array([(time.perf_counter() - start) / len(x) * 1e6])


def compare(model, law, x, u):
    """Each way's quickest run. The ways take turns, so that all meet the same load."""
    runs = {"NumPy loop": [], "step": [], "replay": []}
    for _ in range(REPEATS):
        if law == "paper":
            bare = BareLoop()
            runs.setdefault("bare NumPy loop", []).append(latencies(bare.step, x, u))
            np.testing.assert_allclose(bare.costs[0][[0, 1, 4]], 2, atol=1e-2)
        reference, check = in_numpy(model, law), symidg.Learner(model, law)
        runs["NumPy loop"].append(latencies(reference.step, x[:NUMPY_SAMPLES], u[:NUMPY_SAMPLES]))
        runs["step"].append(latencies(symidg.Learner(model, law).step, x, u))
        runs["replay"].append(replayed(symidg.Learner(model, law), x, u))
        replayed(check, x[:NUMPY_SAMPLES], u[:NUMPY_SAMPLES])
        np.testing.assert_allclose(reference.state.weights, check._state.weights, atol=1e-8)
    return {way: min(times, key=np.mean) for way, times in runs.items()}


def main():
    model = paper_example.declare().compile()
    data = paper_example.record(model)
    x, u = np.vstack(data.x), np.vstack(data.u)
    gc.disable()
    print("| Law | Way | Mean (µs) | Median | 99.9th percentile | Times the NumPy loop's speed |")
    print("|---|---|---|---|---|---|")
    for law in ("rls", "paper"):
        best = compare(model, law, x, u)
        for way, times in best.items():
            spread = [
                f"{v:.2f}" if len(times) > 1 else "" for v in np.percentile(times, [50, 99.9])
            ]
            ratio = best["NumPy loop"].mean() / times.mean()
            print(f"| {law} | {way} | {times.mean():.2f} | {' | '.join(spread)} | {ratio:.0f} |")


if __name__ == "__main__":
    main()
