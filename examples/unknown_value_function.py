"""A cart-pole's costs from noisy optimal runs, with a value function that nobody knows.

Usage: python examples/unknown_value_function.py [picture.png]
"""

import sys
from pathlib import Path

import numpy as np

import symidg

TRUTH = symidg.Cost(control_weights=[1], state_weights=[5, 20, 2, 2])
#: Where the runs start: the pole leans by up to half a radian.
STARTS = [(-1, 1), (-0.5, 0.5), (-1, 1), (-1, 1)]

model = symidg.load_game(Path(__file__).with_name("cart_pole.toml")).compile()

rng = np.random.default_rng(0)
starts = rng.uniform(*np.transpose(STARTS), (24, 4))
clean = symidg.solve_nash(model, [TRUTH], domain=STARTS).simulate(starts, np.arange(0, 4, 0.01))
x, u = (
    runs + 0.01 * runs.std(axis=(0, 1)) * rng.standard_normal(runs.shape)
    for runs in map(np.array, (clean.x, clean.u))
)
result = symidg.identify(model, symidg.Demonstrations(x, u, clean.t))

if __name__ == "__main__":
    print(result)
    if sys.argv[1:]:
        symidg.plot(result, model, kind="degrees").savefig(sys.argv[1], dpi=90)
