"""Inverse differential games: recover from trajectories what each player optimises.

Only the names in ``__all__`` are public. They load on first use, so that the command line starts
without SymPy or SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symidg.errors import BuildError, InputError, SolveError, SymidgError, SymidgWarning

if TYPE_CHECKING:
    from symidg.build.model import Model
    from symidg.declare.game import Game
    from symidg.declare.gamefile import load_game
    from symidg.declare.lookup import interp
    from symidg.declare.player import Player
    from symidg.present.export import export
    from symidg.present.history_plot import plot_history
    from symidg.present.logs import load_logs
    from symidg.present.plots import plot
    from symidg.present.report import write_report
    from symidg.run.costs import Cost
    from symidg.run.data.recording import Demonstrations
    from symidg.run.forward.solve import solve_nash
    from symidg.run.identify import identify
    from symidg.run.online.learner import Learner
    from symidg.run.results.result import Result
    from symidg.run.results.storage import load_result
    from symidg.run.score import score

__version__ = "0.1.0"

_MODULES = {
    "Cost": "run.costs",
    "Demonstrations": "run.data.recording",
    "Game": "declare.game",
    "Learner": "run.online.learner",
    "Model": "build.model",
    "Player": "declare.player",
    "Result": "run.results.result",
    "export": "present.export",
    "identify": "run.identify",
    "interp": "declare.lookup",
    "load_game": "declare.gamefile",
    "load_logs": "present.logs",
    "load_result": "run.results.storage",
    "plot": "present.plots",
    "plot_history": "present.history_plot",
    "score": "run.score",
    "solve_nash": "run.forward.solve",
    "write_report": "present.report",
}

__all__ = [
    "BuildError",
    "Cost",
    "Demonstrations",
    "Game",
    "InputError",
    "Learner",
    "Model",
    "Player",
    "Result",
    "SolveError",
    "SymidgError",
    "SymidgWarning",
    "export",
    "identify",
    "interp",
    "load_game",
    "load_logs",
    "load_result",
    "plot",
    "plot_history",
    "score",
    "solve_nash",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'symidg' has no attribute {name!r}")
    return getattr(import_module(f"symidg.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
