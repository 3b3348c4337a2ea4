"""A result as Matplotlib figures."""

import textwrap
from collections.abc import Callable

from matplotlib.figure import Figure

from symidg.build.model import Model
from symidg.errors import check_choice
from symidg.present.plots.canvas import Picture
from symidg.present.plots.costs import draw_costs
from symidg.present.plots.degrees import draw_degrees
from symidg.present.plots.runs import draw_autocorrelation, draw_residuals, draw_trajectories
from symidg.present.plots.subject import Subject
from symidg.present.plots.weights import draw_weights
from symidg.run.data.recording import Recording
from symidg.run.results.result import Result

KINDS: dict[str, Callable[[Subject], Picture]] = {
    "trajectories": draw_trajectories,
    "costs": draw_costs,
    "weights": draw_weights,
    "residuals": draw_residuals,
    "autocorrelation": draw_autocorrelation,
    "degrees": draw_degrees,
}


def plot(
    result: Result, model: Model, data: Recording | None = None, kind: str = "trajectories"
) -> Figure:
    """Draw a result.

    Args:
        result: From ``identify``, ``Learner.result`` or ``load_result``.
        model: The compiled game of that result. The result's parameters are used.
        data: Recorded runs, which may be others than those that the result came from.
        kind: ``"trajectories"`` (observed against reproduced), ``"residuals"`` or their
            ``"autocorrelation"``; these need ``data``. The others are ``"costs"`` (each Q),
            ``"weights"`` (ranges and confidence intervals) and ``"degrees"`` (the weights against
            the degree of an automatic value basis).

    Returns:
        A Matplotlib figure. It needs no display: use its ``savefig``, or show it in a notebook.
    """
    check_choice("kind", kind, KINDS)
    figure, caption = KINDS[kind](Subject.of(result, model, data))
    lines = textwrap.fill(caption, int(13 * figure.get_figwidth()))
    figure.supxlabel(lines, fontsize="small", color="0.3")
    return figure
