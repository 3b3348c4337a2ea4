"""Follow a driver who stops caring for the lane's centre, from sensors with 1% noise.

Usage: python examples/shared_steering.py [picture.png]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import symidg

DT, CHANGE, FORGETTING_TIME, NOISE = 0.002, 100.0, 10.0, 0.01
ASSISTANT = symidg.Cost([0, 1], [4, 400, 20])
ATTENTIVE = [symidg.Cost([1, 0], [12, 800, 30]), ASSISTANT]
DISTRACTED = [symidg.Cost([1, 0], [3, 800, 30]), ASSISTANT]
#: What wind, bends and bumps add to each state, per root of a second.
DISTURBANCE = np.array([0.15, 0.01, 0.15])


def drive(model, costs, start, seconds, rng):
    """The states and torques while both players keep to the equilibrium of these costs."""
    equilibrium = symidg.solve_nash(model, costs)
    closed_loop = model.dynamics(np.eye(3), -equilibrium.gains.T)
    step = expm(closed_loop * DT)
    x = DISTURBANCE * np.sqrt(DT) * rng.standard_normal((round(seconds / DT), 3))
    x[0] = start
    for k in range(1, len(x)):
        x[k] += x[k - 1] @ step
    return x, equilibrium.policy(x)


def record(model, seed=0):
    rng = np.random.default_rng(seed)
    before = drive(model, ATTENTIVE, [0.3, 0, 0], CHANGE, rng)
    after = drive(model, DISTRACTED, before[0][-1], CHANGE, rng)
    x, u = (np.vstack(pair) for pair in zip(before, after, strict=True))
    x, u = (each + NOISE * each.std(axis=0) * rng.standard_normal(each.shape) for each in (x, u))
    return symidg.Demonstrations(x, u, np.arange(len(x)) * DT)


def follow(seed=0):
    """The learner at the end of the drive, and its estimates along the way."""
    model = symidg.load_game(Path(__file__).with_suffix(".toml")).compile()
    learner = symidg.Learner(model, forgetting_time=FORGETTING_TIME)
    return learner, learner.replay(record(model, seed), every=50)


def main(picture=None):
    learner, history = follow()
    print("The weight of the lane offset. The driver's falls from 12 to 3; the assistant's is 4.")
    print("forgetting times after the change   driver   assistant")
    column = history.names[0].index("Q[offset**2]")
    for times in range(6):
        at = np.argmin(abs(history.t - CHANGE - times * FORGETTING_TIME))
        driver, assistant = (weights[at, column] for weights in history.weights)
        print(f"{times:33d} {driver:8.2f} {assistant:11.2f}")
    print(f"\n{learner.result()}")
    if picture:
        figure = symidg.plot_history(history)
        for axes in figure.axes[1::2]:
            axes.set(yscale="log", ylim=(1, 2000))
        figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:2])
