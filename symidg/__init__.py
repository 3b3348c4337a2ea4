"""Inverse differential games: recover from trajectories what each player optimises.

Only the names in ``__all__`` are public. They load on first use, so that the command line starts
without SymPy or SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symidg.errors import BuildError, InputError, SolveError, SymidgError, SymidgWarning

if TYPE_CHECKING:
    from symidg.declare.game import Game
    from symidg.declare.gamefile import load_game
    from symidg.declare.player import Player
    from symidg.present.logs import load_logs
    from symidg.run.data import Demonstrations

__version__ = "0.1.0"

_MODULES = {
    "Demonstrations": "run.data",
    "Game": "declare.game",
    "Player": "declare.player",
    "load_game": "declare.gamefile",
    "load_logs": "present.logs",
}

__all__ = [
    "BuildError",
    "Demonstrations",
    "Game",
    "InputError",
    "Player",
    "SolveError",
    "SymidgError",
    "SymidgWarning",
    "load_game",
    "load_logs",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'symidg' has no attribute {name!r}")
    return getattr(import_module(f"symidg.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
