"""Learn the cost of a driver who reacts after 200 ms, on a winding road and with 1% noise.

Usage: python examples/curved_road.py
"""

from pathlib import Path

import numpy as np
from scipy.linalg import expm

import symidg

GAME = Path(__file__).with_suffix(".toml")
DT, SECONDS, NOISE = 0.005, 200.0, 0.01
DELAY, PREVIEW, ANTICIPATION = 0.2, 0.5, 100.0
COSTS = [symidg.Cost([1, 0], [12, 800, 30]), symidg.Cost([0, 1], [4, 400, 20])]
#: What wind and bumps add to each state, per root of a second.
DISTURBANCE = np.array([0.15, 0.01, 0.15])


def record(model, seed=0):
    rng, p = np.random.default_rng(seed), model.parameters
    t = np.arange(round(SECONDS / DT)) * DT
    pace, phase = rng.uniform(0.1, 1.2, 5), rng.uniform(0, 2 * np.pi, 5)
    now, soon = (1e-3 * np.sin(np.outer(at, pace) + phase).sum(axis=1) for at in (t, t + PREVIEW))
    steady = np.outer(now, [0, 0, p["ratio"] * p["wheelbase"]])
    planned = p["stiffness"] * steady[:, 2] + ANTICIPATION * (soon - now)

    # One exact step of the plant, whose inputs are the two torques and the curvature.
    plant = model.dynamics(np.eye(6)[:, [0, 1, 2, 5]], np.eye(6)[:, 3:5]).T
    step = expm(np.vstack([plant, np.zeros((3, 6))]) * DT)[:3]
    gains, late = symidg.solve_nash(model, COSTS).gains, round(DELAY / DT)
    x = DISTURBANCE * np.sqrt(DT) * rng.standard_normal((len(t) + 1, 3))
    u = np.zeros((len(t) + late, 2))
    for k in range(len(t)):
        driver, u[k, 1] = gains @ (steady[k] - x[k])
        u[k + late, 0] = planned[k] + driver
        x[k + 1] += step @ [*x[k], *u[k], now[k]]
    x, u, curvature = (
        each + NOISE * each.std(axis=0) * rng.standard_normal(each.shape)
        for each in (x[: len(t)], u[: len(t)], now)
    )
    return symidg.Demonstrations(x, u, t, signals=curvature)


def main():
    model = symidg.load_game(GAME).compile()
    learner = symidg.Learner(model)
    learner.replay(record(model))
    print(
        f"The driver's weights are {COSTS[0].state_weights}, with {ANTICIPATION:g} fed forward.\n"
    )
    print(learner.result())


if __name__ == "__main__":
    main()
