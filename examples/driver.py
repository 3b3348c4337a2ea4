# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # What does a driver care about?
#
# A driver keeps a car in its lane against gusts of side wind. From a noisy log we recover the
# driver's cost and reaction time, check them on a drive that was held back, and export them as C.
#
# This file is a notebook. VS Code and Spyder run its cells as they are;
# `jupytext --to ipynb driver.py` converts it for Jupyter.

# %%
import tempfile
from pathlib import Path

import numpy as np
from scipy.linalg import expm, solve_continuous_are

import symidg

folder = Path(tempfile.mkdtemp(prefix="driver-"))  # for all that this notebook writes

# %% [markdown]
# ## 1. A log
#
# A simulation stands in for the experiment, and uses only SciPy. The driver is an LQR controller
# with the cost $0.04\,\text{offset}^2 + 4\,\text{heading}^2 + \text{wheel}^2$, who reacts after
# 0.2 s. Every channel has 2% noise.

# %%
SPEED, TURN, DT, LATE = 20.0, 0.46, 0.01, 20  # m/s, yaw rate per wheel angle in 1/s, s, samples
A, B = np.array([[0, SPEED], [0, 0]]), np.array([[0], [TURN]])
gain = B.T @ solve_continuous_are(A, B, np.diag([0.04, 4]), 1)

rng, t = np.random.default_rng(0), np.arange(0, 20, DT)
step = expm(np.block([[A, B, np.array([[1], [0]])], [np.zeros((2, 4))]]) * DT)[:2]
for drive in range(6):
    wind = np.sin(np.outer(t, rng.uniform(0.3, 4, 5)) + rng.uniform(0, 7, 5)).sum(axis=1) / 4
    x, wheel = np.zeros((len(t), 2)), np.zeros(len(t) + LATE)
    for k in range(len(t) - 1):
        wheel[k + LATE] = -gain[0] @ x[k]
        x[k + 1] = step @ [*x[k], wheel[k : k + 2].mean(), wind[k : k + 2].mean()]
    log = np.column_stack([x, np.degrees(wheel[: len(t)]), wind])
    log += 0.02 * log.std(axis=0) * rng.standard_normal(log.shape)
    header = "time,offset,heading,wheel [deg],wind"
    np.savetxt(folder / f"{drive}.csv", np.c_[t, log], "%.6g", ",", header=header, comments="")

print((folder / "0.csv").read_text()[:170])

# %% [markdown]
# ## 2. The game
#
# We declare what we know: the car, the terms that the cost may have, that the driver reacts late,
# and that the log has the wheel in degrees. The wind is a *signal*: recorded, but nobody's control.

# %%
driver = symidg.Player("driver", ["wheel"], [0, "turn"], cost_basis="diagonal", delay="estimate")
game = symidg.Game(
    "lane",
    states=["offset", "heading"],
    drift=["speed*heading + wind", 0],
    players=[driver],
    parameters={"speed": SPEED, "turn": TURN},
    signals={"wind": 0},
    data={"columns": {"wheel": "wheel*pi/180"}},
)
model = game.compile()
game

# %% [markdown]
# ## 3. The cost
#
# Five drives are for identification. Read the status first: only with `ok` do the weights count.
# The finding `untested` says that two weights can match any two gains that are this well damped,
# so the fit is no proof that the driver optimises.

# %%
seen = symidg.load_logs(game, [folder / f"{drive}.csv" for drive in range(5)])
result = symidg.identify(model, seen)
print(result)

# %%
symidg.plot(result, model, kind="weights")

# %% [markdown]
# ## 4. Does it predict another drive?
#
# The closed loop of the identified cost gets only the sixth drive's first state and its wind.

# %%
unseen = symidg.load_logs(game, folder / "5.csv")
score = symidg.score(result, model, unseen)
print(score)

# %%
symidg.plot(result, model, unseen)

# %% [markdown]
# ## 5. C code
#
# The export holds the car, the driver's policy and cost, and the online learner, as C99 with no
# heap. Its README tells how to build it.

# %%
files = symidg.export(game, "c", folder / "lane", costs=result)
print(*files, sep="\n")
print((folder / "lane" / "src" / "lane_defaults.c").read_text())
