"""What symidg raises and warns with. Each message names the place and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class SymidgError(Exception):
    """The base of every error that symidg raises on purpose."""


class InputError(SymidgError, ValueError):
    """A game, a log, an array or an option is not usable as given."""


class BuildError(SymidgError, RuntimeError):
    """Generated code could not be compiled, cached or loaded."""


class SolveError(SymidgError, RuntimeError):
    """A numerical problem has no solution, or none was found."""


class SymidgWarning(UserWarning):
    """The work went on, in a way that the user should know about."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the closest known word; empty if none is."""
    by_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_case, n=1)
    return f" Did you mean {by_case[close[0]]!r}?" if close else ""


def check_choice(what: str, word: object, known: Iterable[str]) -> None:
    """Refuse a ``word`` that is not among the ``known`` ones, and list those."""
    choices = list(known)
    if word not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(
            f"Unknown {what} {word!r}; choose from {listed}.{did_you_mean(str(word), choices)}"
        )
