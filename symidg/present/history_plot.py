"""A learner's estimates over time, as a Matplotlib figure."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from symidg.errors import InputError, check_choice
from symidg.files import write_atomically
from symidg.present.plots.canvas import GREY, label, panels
from symidg.run.online.history import History

_KINDS = {"R": "control weights", "Q": "state weights"}
_MOST_LINES = 10


def plot_history(history: History) -> Figure:
    """Draw each player's control and state weights over time.

    Args:
        history: From ``Learner.replay(data, every=...)``.

    Returns:
        A Matplotlib figure, which needs no display.
    """
    if not isinstance(history, History):
        raise InputError("There is no history to draw; pass what replay(data, every=10) returns.")
    figure, axes = panels(len(_KINDS) * len(history.players), len(_KINDS), 2.4)
    free = iter(axes)
    for player, names, weights in zip(history.players, history.names, history.weights, strict=True):
        for (letter, title), each in zip(_KINDS.items(), free, strict=False):
            columns = [at for at, name in enumerate(names) if name[0] == letter]
            shown = weights[:, columns]
            # Of a large basis, only the weights that end up greatest get a colour and a name.
            named = np.argsort(-abs(shown[-1:]).sum(axis=0), kind="stable")[:_MOST_LINES]
            for at, column in enumerate(columns):
                if at in named:
                    each.plot(history.t, shown[:, at], label=label(names[column]))
                else:
                    each.plot(history.t, shown[:, at], color=GREY, zorder=1)
            if len(shown):
                # The first guesses may be far out, and would flatten all that follows.
                later = shown[len(shown) // 20 :]
                low, high = min(later.min(), 0), max(later.max(), 0)
                margin = 0.08 * (high - low) or 1
                each.set_ylim(low - margin, high + margin)
            each.set_title(f"{label(player)}: {title}", fontsize="medium")
            each.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    for each in axes[-len(_KINDS) :]:
        each.set_xlabel("seconds of data")
    return figure


def picture_format(path: Path) -> str:
    """The format that a file's name asks for."""
    name = path.suffix[1:].lower() or "png"
    check_choice("picture format", name, ("png", "svg", "pdf"))
    return name


def save_history(history: History, path: Path) -> None:
    buffer = io.BytesIO()
    plot_history(history).savefig(buffer, format=picture_format(path), dpi=150)
    write_atomically(path, buffer.getvalue())
