"""The online learner on the paper's data: generated C beside the same law in a NumPy loop.

Run as ``python benchmarks/learner.py``. The NumPy loop is the reference implementation, given the
compiled kernels for its rows, which is the fastest way that it runs.
"""

import gc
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
    print("| Law | Way | Mean (µs) | Median | 99.9th percentile | Times NumPy's speed |")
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
