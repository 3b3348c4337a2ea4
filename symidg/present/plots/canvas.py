"""Figures that do without pyplot, and the look that they share."""

import io
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from symidg.run.results.result import PlayerResult

# Blue and orange are from Okabe and Ito's palette for colour-blind readers.
BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#b3261e", "#b4b9c0"
_WIDTH = 9.6


class Sheet(Figure):
    """A notebook shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class Picture(NamedTuple):
    figure: Figure
    caption: str


def panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    """A figure of ``count`` axes in reading order; ``height`` is each row's, in inches."""
    rows = -(-count // columns)
    figure = Sheet(
        figsize=(_WIDTH, rows * height + 0.8), layout=ConstrainedLayoutEngine(wspace=0.05)
    )
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize="small")
    return figure, axes


def legend(figure: Figure, axes: list[Axes]) -> None:
    """One legend above all axes, with each label once."""
    entries: dict[str, Artist] = {}
    for each in axes:
        handles, labels = each.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside upper right",
        ncols=len(entries),
        frameon=False,
        fontsize="small",
    )


def label(name: str, most: int = 20) -> str:
    """A user's name, without its middle if it would crowd out the axes."""
    if len(name) > most:
        name = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    return name.replace("$", r"\$")  # or Matplotlib would read mathematics


def entitle(axes: Axes, player: PlayerResult, prefix: str = "") -> None:
    """A figure may travel without its result, so it bears a status that is not ok."""
    warning = "" if player.status == "ok" else f" ({player.status})"
    axes.set_title(
        prefix + label(player.name, 16) + warning,
        fontsize="medium",
        color=RED if warning else "black",
    )
