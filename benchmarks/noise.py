"""Bias, interval coverage and false alarms on the paper's data with 5% noise.

Run as ``python benchmarks/noise.py [SEEDS]``.
"""

import sys

import numpy as np
from scipy.signal import lfilter

import symidg
from symidg.present import paper_example

#: The truth: the two coefficients of each policy, then R_ij, Q[x2**2] and V[x2**2] over R_ii.
TRUTH = {
    "policy": np.array([0, -0.5]),
    "cross weight": np.array([1.0]),
    "Q[x2**2]": np.array([1.0]),
    "V[x2**2]": np.array([0.5]),
}


def noisy(runs, rng, pole=0.0):
    level = 0.05 * np.vstack(runs).std(axis=0) * np.sqrt(1 - pole**2)
    white = [rng.standard_normal((len(run) + 1000, run.shape[1])) for run in runs]
    noise = [lfilter([1], [1, -pole], each, axis=0)[1000:] for each in white]
    return [run + level * each for run, each in zip(runs, noise, strict=True)]


def study(model, clean, seeds, pole):
    x, u = np.vstack(clean.x), np.vstack(clean.u)

    def error(weights):
        return np.linalg.norm(model.policy(x, weights) - u) / np.linalg.norm(u)

    errors, plain, statuses, dimensions = [], [], [], []
    covered = {name: [] for name in TRUTH}
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        data = symidg.Demonstrations(noisy(clean.x, rng), noisy(clean.u, rng, pole), clean.t)
        result = symidg.identify(model, data)
        errors.append(error(result.verification.policy_weights))
        plain.append(error(symidg.identify(model, data, "paper", verify=False).policy_weights))
        statuses.append(result.ok)
        for index, player in enumerate(result.players):
            dimensions.append(player.solution_set.dimension)
            found = [player.policies[0].intervals, *player.intervals[[1 - index, 4, 7], None]]
            for (name, truth), bounds in zip(TRUTH.items(), found, strict=True):
                covered[name] += list((bounds[:, 0] <= truth) & (truth <= bounds[:, 1]))
    print(f"  policy error of the returned costs: {np.mean(errors):.2%}")
    print(f"  policy error of plain least squares: {np.mean(plain):.2%}")
    print(f"  runs wrongly not ok: {1 - np.mean(statuses):.1%}")
    print(f"  sets of dimension 1: {np.mean(np.equal(dimensions, 1)):.1%}")
    for name, hits in covered.items():
        print(f"  95% intervals that cover the true {name}: {np.mean(hits):.1%}")


if __name__ == "__main__":
    model = paper_example.declare().compile()
    clean = paper_example.record(model)
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for title, pole in (("White noise", 0.0), ("Control noise correlated over 20 samples", 0.95)):
        print(f"{title}, {seeds} seeds")
        study(model, clean, seeds, pole)
