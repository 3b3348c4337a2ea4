"""Draw the README's picture: costs identified from noisy runs of the paper's game.

Usage: python examples/make_figure.py docs/images/overview.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import symidg

BLUE, GREY = "#0072b2", "#b4b9c0"
STARTS = [(3, 1), (1, 3), (-3, 1), (-1, 3), (3, -1), (1, -3), (-3, -1), (-1, -3)]
TRUTH = [symidg.Cost([1, 1], [1, 0, 1])] * 2
TIMES = np.arange(2000) * 1e-3

model = symidg.load_game(Path(__file__).with_name("paper.toml")).compile()
clean = symidg.solve_nash(model, TRUTH).simulate(STARTS, TIMES)
rng = np.random.default_rng(0)
x, u = (
    runs + 0.05 * runs.std(axis=(0, 1)) * rng.standard_normal(runs.shape)
    for runs in (np.array(clean.x), np.array(clean.u))
)
result = symidg.identify(model, symidg.Demonstrations(x, u, TIMES))
again = symidg.solve_nash(model, result.costs).simulate(STARTS, TIMES)

figure = Figure(figsize=(9.6, 3.3), layout="constrained")
states, controls, cost = figure.subplots(1, 3)
for run in range(len(STARTS)):
    states.plot(*x[run, ::3].T, ".", color=GREY, markersize=2)
    states.plot(*again.x[run].T, color=BLUE, linewidth=1.1, zorder=3)
for run in (0, 1, 5):
    controls.plot(TIMES[:1000], u[run, :1000, 1], ".", color=GREY, markersize=2)
    controls.plot(TIMES[:1000], again.u[run][:1000, 1], color=BLUE, linewidth=1.1, zorder=3)
states.set(title="States, with 5% noise", xlabel="$x_1$", ylabel="$x_2$")
controls.set(title="Player 2's control in three runs", xlabel="time (s)", ylabel="$u_2$")
keys = [Line2D([], [], color=GREY, marker=".", linestyle=""), Line2D([], [], color=BLUE)]
controls.legend(keys, ["observed", "reproduced"], frameon=False)

x1, x2 = np.meshgrid(*[np.linspace(-3, 3, 101)] * 2)
a, b, c = result.players[0].state_weights
filled = cost.contourf(x1, x2, a * x1**2 + b * x1 * x2 + c * x2**2, 10, cmap="Blues")
figure.colorbar(filled)
cost.set(title="Player 1's identified $Q$", xlabel="$x_1$", ylabel="$x_2$")
for axes in (states, controls, cost):
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "overview.png", dpi=100)
