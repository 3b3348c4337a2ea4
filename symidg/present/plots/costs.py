"""Each player's Q over the domain."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator

from symidg.arrays import Array
from symidg.present.plots.canvas import BLUE, Picture, entitle, label, panels
from symidg.present.plots.subject import Subject

_STEPS = 61
_MOST_STATES = 12


def draw_costs(subject: Subject) -> Picture:
    result, centre = subject.result, subject.system.equilibrium
    shown = min(len(result.states), _MOST_STATES)
    # Pairs that cover the states; an odd one out goes with its neighbour.
    planes = [
        list(range(max(min(at, shown - 2), 0), min(at + 2, shown))) for at in range(0, shown, 2)
    ]
    count = len(planes) * len(result.players)
    columns = 2 if count <= 2 or len(planes) in (2, 4) else 3
    figure, axes = panels(count, min(columns, count), 3.2 if columns == 2 and shown > 1 else 2.4)
    for place, plane in enumerate(planes):
        grid = np.meshgrid(*(np.linspace(low, high, _STEPS) for low, high in result.domain[plane]))
        costs = _state_costs(subject, plane, grid)
        for index, player in enumerate(result.players):
            panel = axes[index * len(planes) + place]
            names = [label(result.states[state].text) for state in plane]
            if len(plane) == 1:
                panel.plot(grid[0], costs[..., index], color=BLUE)
                panel.axvline(centre[0], color="0.5", linestyle=":", linewidth=1)
                names.append("Q")
            else:
                _contours(panel, grid, costs[..., index])
                panel.plot(*centre[plane], "k+", markersize=9)
                if count == 1:
                    panel.set_box_aspect(0.75)
            panel.set(xlabel=names[0], ylabel=names[1])
            entitle(panel, player, "Q of ")

    caption = "Each player's state cost Q on the domain, with the equilibrium marked."
    if shown > 2:
        caption += " In each panel, the other states are at the equilibrium."
    if shown < len(result.states):
        caption += f" The first {shown} of {len(result.states)} states are shown."
    if any(weight.standing == "free" for table in subject.tables for weight in table.cost):
        caption += " Where weights are free, other costs fit as well as the one shown."
    return Picture(figure, caption)


def _state_costs(subject: Subject, plane: list[int], grid: tuple[Array, ...]) -> Array:
    """Every player's Q (*grid, players), with the states off the plane at the equilibrium."""
    system, players = subject.system, subject.result.players
    x = np.tile(system.equilibrium, (grid[0].size, 1))
    x[:, plane] = np.column_stack([each.ravel() for each in grid])
    effortless = np.zeros(len(players) * len(system.trim))
    weights = np.concatenate([player.state_weights for player in players])
    return subject.model.running_cost(x, system.trim, effortless, weights).reshape(
        *grid[0].shape, -1
    )


def _contours(axes: Axes, grid: tuple[Array, ...], cost: Array) -> None:
    """Blue where Q is positive, and red where it is negative."""
    defined = np.ma.masked_invalid(cost)
    peak = abs(defined).filled(0).max() or 1.0
    defined = np.ma.where(abs(defined) < 1e-9 * peak, 0, defined)
    low, high = defined.filled(0).min(), defined.filled(0).max()
    levels = MaxNLocator(10).tick_values(min(low, 0), max(high, 0) if low else peak)
    norm = CenteredNorm(0, 1.15 * peak)
    filled = axes.contourf(*grid, defined, levels, cmap="RdBu", norm=norm)
    bar = axes.figure.colorbar(filled, ax=axes)
    bar.ax.tick_params(labelsize="small")
    bar.ax.ticklabel_format(scilimits=(-3, 4))
