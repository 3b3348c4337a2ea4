"""Write the log of a simulated person, as a spreadsheet with decimal commas would.

The person holds a damped mass at 0 against a recorded force, reacts late, and pushes a little to
one side. The true cost is 9 position² + speed² + hand².

Usage: python examples/record_person.py person.csv
"""

import sys
from pathlib import Path

import numpy as np
from scipy.linalg import expm, solve_continuous_are

A, B, Q = np.array([[0, 1], [0, -1]]), np.array([[0], [1]]), np.diag([9, 1])
DELAY, OFFSET, NOISE = 0.15, 0.3, 0.01
TRIALS, SECONDS, DT = 6, 20, 0.01
HEADER = "Trial;Time [ms];Position [m];Speed [m/s];Hand [N];Disturbance [N]"


def trial(rng):
    """A row for each sample: position, speed, hand and disturbance."""
    fine, gain = 10, solve_continuous_are(A, B, Q, 1)[1]  # steps for each sample
    t, late = np.arange(0, SECONDS, DT / fine), round(DELAY / DT * fine)
    step = expm(np.block([[A, B], [np.zeros(3)]]) * DT / fine)[:2]
    force = np.sin(np.outer(t, rng.uniform(0.3, 5, 5)) + rng.uniform(0, 7, 5)).sum(axis=1)
    x, hand = np.zeros((len(t) + 1, 2)), np.full(len(t) + late, OFFSET)
    for k in range(len(t)):
        hand[k + late] -= gain @ x[k]
        x[k + 1] = step @ [*x[k], hand[k] + force[k]]
    rows = np.column_stack([x[: len(t)], hand[: len(t)], force])[::fine]
    return rows + NOISE * rows.std(axis=0) * rng.standard_normal(rows.shape)


def record(path, seed=0):
    rng, lines = np.random.default_rng(seed), [HEADER]
    for number in range(1, TRIALS + 1):
        for k, row in enumerate(trial(rng)):
            cells = [str(number), f"{1000 * DT * k:.0f}", *(f"{value:.5f}" for value in row)]
            lines.append(";".join(cells).replace(".", ","))
    with Path(path).open("x", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")


if __name__ == "__main__":
    try:
        record(sys.argv[1])
    except (IndexError, OSError) as error:
        sys.exit(f"Name a new file to write, as in person.csv ({error}).")
