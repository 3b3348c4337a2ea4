"""The weights of each cost, with their ranges and confidence intervals."""

import numpy as np
from matplotlib.axes import Axes

from symidg.present.plots.canvas import BLUE, ORANGE, RED, Picture, entitle, label, legend, panels
from symidg.present.plots.subject import Subject
from symidg.present.weight_table import Weight

_MOST_ROWS = 30
_MARKERS = {"determined": (BLUE, BLUE), "free": ("black", "white"), "doubtful": (RED, RED)}
#: A range that reaches this many times the largest weight would squeeze the others to a point.
_FAR = 25


def draw_weights(subject: Subject) -> Picture:
    tables = subject.tables
    shown = [_largest(table.cost) for table in tables]
    height = 0.6 + 0.23 * max(map(len, shown))
    figure, axes = panels(len(tables), min(len(tables), 3), height)
    for panel, player, weights in zip(axes, subject.result.players, shown, strict=True):
        _draw(panel, weights)
        entitle(panel, player)
    legend(figure, axes)

    caption = ["The control and state weights, on the scale that the result fixes."]
    if any(weight.range for weights in shown for weight in weights):
        caption.append(
            "Free weights vary together, not each on its own. A range that leaves the axes ends "
            "in an arrow."
        )
    if any(len(table.cost) > _MOST_ROWS for table in tables):
        caption.append(f"Of each cost, the {_MOST_ROWS} weights that add most to it are shown.")
    caption += dict.fromkeys(table.caveat for table in tables if table.caveat)
    return Picture(figure, " ".join(caption))


def _largest(weights: list[Weight]) -> list[Weight]:
    order = np.argsort([-weight.share for weight in weights], kind="stable")
    return [weights[index] for index in sorted(order[:_MOST_ROWS])]


def _draw(axes: Axes, weights: list[Weight]) -> None:
    left, right = _limits(weights)
    axes.axvline(0, color="0.75", linewidth=0.8)
    for row, weight in enumerate(weights):
        if weight.range:
            ends = np.clip(weight.range, left, right)
            axes.plot(
                ends, [row, row], ORANGE, lw=5, solid_capstyle="butt", label="admissible range"
            )
            for end, true_end, arrow in zip(ends, weight.range, "<>", strict=True):
                if end != true_end:
                    axes.plot(end, row, arrow, color=ORANGE, markersize=9)
        if weight.interval:
            axes.plot(weight.interval, [row, row], "k|-", ms=9, lw=1, label="95% interval")
        edge, face = _MARKERS[weight.standing]
        axes.plot(weight.value, row, "o", color=edge, mfc=face, ms=5, label=weight.standing)
    axes.set_yticks(range(len(weights)), [label(weight.name, 24) for weight in weights])
    margin = 0.05 * (right - left)
    axes.set(xlim=(left - margin, right + margin), ylim=(len(weights) - 0.4, -0.6))
    axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    axes.grid(axis="y", color="0.93")


def _limits(weights: list[Weight]) -> tuple[float, float]:
    """Room for the weights, their intervals and the near ends of their ranges."""
    points = [0.0, *(at for each in weights for at in (each.value, *(each.interval or ())))]
    far = _FAR * max(map(abs, points))
    ends = [end for weight in weights for end in weight.range or ()]
    points += [end for end in ends if abs(end) <= far]
    left, right = min(points), max(points)
    room = 0.25 * (right - left)
    left -= room * any(end < -far for end in ends)
    right += room * any(end > far for end in ends)
    return (left, right) if left < right else (-1, 1)
