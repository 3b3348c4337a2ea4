"""A result as one HTML file that needs no network and no scripts."""

import base64
import io
import re
import warnings

import matplotlib.style
from matplotlib.figure import Figure

from symidg import __version__
from symidg.build.model import Model
from symidg.emit.templates import render
from symidg.files import PathLike, write_atomically
from symidg.present.plots import KINDS
from symidg.present.plots.subject import Subject
from symidg.run.crossvalidation import CrossValidation
from symidg.run.data.recording import Recording
from symidg.run.formulas import Formula
from symidg.run.results import summary
from symidg.run.results.result import Result

# The salt fixes the ids. Text stays text, so that the browser's fonts supply any script.
_SVG = {"svg.hashsalt": "symidg", "svg.fonttype": "none"}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉", "_")


def write_report(path: PathLike, result: Result, model: Model, data: Recording) -> None:
    """Write the statuses, equations, weights and all figures of ``plot`` as one HTML file.

    Args:
        path: The file. It is replaced whole or not at all.
        result: From ``identify``, ``Learner.result`` or ``load_result``.
        model: The compiled game of that result.
        data: The runs to draw, and to cross-validate on.
    """
    subject = Subject.of(result, model, data)
    offline, figures = result.method == "nash", {}
    # The user's Matplotlib settings must not change the report.
    with matplotlib.style.context(["default", _SVG]):
        for kind, draw in KINDS.items():
            if kind == "degrees" and not any(player.degrees for player in result.players):
                continue
            figure, caption = draw(subject)
            figures[kind] = {"source": _data_uri(figure), "caption": caption}
    page = render(
        "report/report.html",
        version=__version__,
        result=result,
        summary=summary,
        tables=subject.tables,
        figures=figures,
        equations=[_equations(result, index) for index in range(len(result.players))],
        number=_number,
        runs=CrossValidation.of(model.with_parameters(result._given_parameters), subject.stretches)
        if offline
        else None,
    )
    write_atomically(path, page)


def _data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _equations(result: Result, index: int) -> list[tuple[str, str]]:
    """Both sides as text, which unlike typeset mathematics breaks over lines."""
    formulas = summary.equations(result, index)
    costs = len(formulas) - len(result.players[index].policies)
    lefts = [formula.left.text for formula in formulas]
    lefts[:costs] = [left.translate(_SUBSCRIPTS) for left in lefts[:costs]]
    return [(left, _right(formula)) for left, formula in zip(lefts, formulas, strict=True)]


def _right(formula: Formula) -> str:
    def typeset(match: re.Match[str]) -> str:
        if power := match["power"]:
            return power.translate(_SUPERSCRIPTS)
        # A line may break before a sign, but not after it.
        return {"**": "^", "*": "·", " - ": " −\xa0", " + ": " +\xa0", "-": "−"}.get(
            match[0], match[0]
        )

    # A name in backticks is matched whole, and so stays as it is.
    tokens = r"`[^`]*`|\*\*(?P<power>\d+)(?![\d.])|\*\*?| [-+] |-"
    return re.sub(tokens, typeset, formula.right.text)


def _number(value: float | None, digits: int = 6) -> str:
    if value is None or value != value:
        return "–"
    return f"{value + 0.0:.{digits}g}".replace("inf", "∞").replace("-", "−")
