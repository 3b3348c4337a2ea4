"""Inverse differential games: recover from trajectories what each player optimises.

Only the names in ``__all__`` are public. They load on first use, so that the command line starts
without SymPy or SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symidg.errors import BuildError, InputError, SolveError, SymidgError, SymidgWarning

if TYPE_CHECKING:
    from symidg.build.model import Model
    from symidg.declare.datasection import DataSection
    from symidg.declare.game import Game
    from symidg.declare.gamefile import load_game
    from symidg.declare.lookup import interp
    from symidg.declare.player import Player
    from symidg.derive.program import Term
    from symidg.present.export import export
    from symidg.present.history_plot import plot_history
    from symidg.present.logs import Logs, load_logs
    from symidg.present.plots import plot
    from symidg.present.report import write_report
    from symidg.run.costs import Cost, Costs
    from symidg.run.data.corrections import Correction
    from symidg.run.data.recording import Demonstrations
    from symidg.run.forward.equilibrium import Equilibrium
    from symidg.run.forward.solve import solve_nash
    from symidg.run.identify import identify
    from symidg.run.inverse.solution_set import SolutionSet
    from symidg.run.online.history import History, Progress
    from symidg.run.online.learner import Learner
    from symidg.run.policy.description import Policy
    from symidg.run.results.result import PlayerResult, Result
    from symidg.run.results.storage import load_result
    from symidg.run.score import Score, score
    from symidg.run.validate.verify import Verification

__version__ = "0.1.0"

_MODULES = {
    "Correction": "run.data.corrections",
    "Cost": "run.costs",
    "Costs": "run.costs",
    "DataSection": "declare.datasection",
    "Demonstrations": "run.data.recording",
    "Equilibrium": "run.forward.equilibrium",
    "Game": "declare.game",
    "History": "run.online.history",
    "Learner": "run.online.learner",
    "Logs": "present.logs",
    "Model": "build.model",
    "Player": "declare.player",
    "PlayerResult": "run.results.result",
    "Policy": "run.policy.description",
    "Progress": "run.online.history",
    "Result": "run.results.result",
    "Score": "run.score",
    "SolutionSet": "run.inverse.solution_set",
    "Term": "derive.program",
    "Verification": "run.validate.verify",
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
    "Correction",
    "Cost",
    "Costs",
    "DataSection",
    "Demonstrations",
    "Equilibrium",
    "Game",
    "History",
    "InputError",
    "Learner",
    "Logs",
    "Model",
    "Player",
    "PlayerResult",
    "Policy",
    "Progress",
    "Result",
    "Score",
    "SolutionSet",
    "SolveError",
    "SymidgError",
    "SymidgWarning",
    "Term",
    "Verification",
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
