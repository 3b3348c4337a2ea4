"""A game as equations, for the terminal and for notebooks."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import sympy as sp

from symidg.declare.algebra import add, multiply
from symidg.declare.notation import latex, text
from symidg.kernel.wording import rounded

if TYPE_CHECKING:
    from symidg.declare.game import Game

_MOST_TERMS = 12

#: Writes an expression, or a string as the words that it is.
Writer = Callable[[sp.Basic | str], str]


def game_text(game: "Game") -> str:
    """The equations and the players, a line for each."""
    left = "next {}" if game.discrete else "d{}/dt"
    lines = [f"{left.format(text(x))} = {text(rate)}" for x, rate in _rates(game)]
    facts = _facts(game, lambda part: part if isinstance(part, str) else text(part))
    lines += [f"{label}: {fact}" for label, fact in facts]
    return "\n  ".join([f"Game {game.name}", *lines])


def game_latex(game: "Game") -> str:
    """The same, as displayed mathematics."""
    lines = [latex(f"Game {game.name}") + " &"]
    left = "{{{}}}^+" if game.discrete else r"\frac{{d}}{{dt}} {}"
    lines += [f"{left.format(latex(x))} &= {latex(rate)}" for x, rate in _rates(game)]
    lines += [rf"{latex(label + ':')} &\quad {fact}" for label, fact in _facts(game, latex)]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def _rates(game: "Game") -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    for row, (state, drift) in enumerate(zip(game.states, game.drift, strict=True)):
        factors = [factor for player in game.players for factor in player.input_matrix[row, :]]
        yield state, add(drift, *map(multiply, factors, game.controls))


def _facts(game: "Game", write: Writer) -> Iterator[tuple[str, str]]:
    def listed(parts: Sequence[sp.Basic | str]) -> str:
        if len(parts) > _MOST_TERMS:
            parts = [*parts[: _MOST_TERMS - 1], f"... ({len(parts)} terms)"]
        return write(", ").join(rounded(write(part)) for part in parts)

    rest = zip(game.states + game.controls, game.equilibrium + game.trim, strict=True)
    tables: dict[str, list[tuple[sp.Basic | str, ...]]] = {
        "parameters": [(k, " = ", sp.Float(value)) for k, value in game.parameters.items()],
        "sample time": [(f"{game.sample_time:g} s",)] if game.sample_time else [],
        "discount": [(f"{game.discount:g} per second",)] if game.discount else [],
        "estimated": [(parameter,) for parameter in game.estimate],
        "signals": [(k, " = ", sp.Float(value)) for k, value in game.signals.items()],
        "equilibrium": [(channel, " = ", value) for channel, value in rest if value != 0],
        "domain": _ranges([*game.states, *game.signals], game.domain),
        "limits": _ranges(game.controls, [s for p in game.players for s in p.control_limits]),
    }
    for label, entries in tables.items():
        if entries:
            yield label, write(", ").join("".join(map(write, entry)) for entry in entries)
    for player in game.players:
        yield f"{player.name} controls", listed(player.controls)
        for kind, basis in (("value", player.value_basis), ("cost", player.cost_basis)):
            yield (
                f"{player.name} {kind} basis",
                listed([basis] if isinstance(basis, str) else basis),
            )
        if player.signs == "free":
            yield f"{player.name} signs", write("free")
        if player.delay:
            delay = "estimated" if isinstance(player.delay, str) else f"{player.delay:g} s"
            yield f"{player.name} delay", write(delay)
        if player.feedforward:
            yield f"{player.name} feedforward", listed(player.feedforward)
        if player.ignores:
            yield f"{player.name} ignores", listed(player.ignores)


def _ranges(
    symbols: Sequence[sp.Symbol], sides: Sequence[tuple[float, float] | None]
) -> list[tuple[sp.Basic | str, ...]]:
    return [
        (symbol, f" in [{side[0]:g}, {side[1]:g}]")
        for symbol, side in zip(symbols, sides, strict=True)
        if side and any(map(math.isfinite, side))
    ]
