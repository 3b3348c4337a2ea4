"""A player: its controls, how they act, and the bases in which its cost is sought."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symidg.declare.scope import as_interval, as_number, as_symbol
from symidg.declare.values import (
    Declared,
    as_name,
    as_rows,
    as_tuple,
    at,
    expected,
    freeze,
    is_list,
)
from symidg.errors import InputError, check_choice


@dataclass(frozen=True, init=False)
class Player(Declared):
    """One player of a game.

    Expressions may be SymPy, numbers or text. They get their meaning from a ``Game``, whose
    ``players`` hold them as SymPy, with the shorthands written out.

    Args:
        name: What results call this player.
        controls: Its controls (u_i), as symbols, functions of time or names.
        input_matrix: G_i, a row for each state and a column for each control. Leave it out where
            the game is given its whole ``dynamics``.
        value_basis: The terms of its value function (phi_i): a list, ``"quadratic"``,
            ``"diagonal"`` or ``"polynomial(4)"``, which holds the degrees 2 to 4; or ``"auto"``
            for polynomials of a degree that the data decide.
        cost_basis: The terms of its state cost (psi_i), likewise, or ``"auto"`` to derive them.
            Terms may hold any player's controls, up to the second degree. A list may hold
            shorthands too: ``"cross"`` is each state times each own control, ``"full_R"`` the
            products of two own controls, ``"interaction"`` those with another player's, and
            ``"full"`` stands for ``["quadratic", "cross", "full_R"]``.
        ignores: Names of the players whose effort costs this one nothing (R_ij = 0).
        control_limits: ``[lower, upper]`` for each control. Samples at a limit are left out of
            this player's fit.
        delay: The seconds after which it reacts to the states and signals, or ``"estimate"``. Its
            cost is the one for which its policy would be optimal without the delay.
        feedforward: Functions of the signals, of which a weighted sum is added to each of its
            controls: ``["dis", "1", "ahead(ref, 0.5)"]``. They are no part of the cost.
        signs: By default the cost is never negative. With ``"free"`` it only has to be convex in
            the player's own controls, as in a zero-sum game or for a profit.
    """

    name: str
    controls: tuple[sp.Symbol, ...]
    input_matrix: sp.ImmutableMatrix
    value_basis: tuple[sp.Expr, ...] | str
    cost_basis: tuple[sp.Expr, ...] | str
    ignores: tuple[str, ...]
    control_limits: tuple[tuple[float, float], ...]
    delay: float | str = 0.0
    feedforward: tuple[sp.Expr, ...] = ()
    signs: str = "positive"

    def __init__(
        self,
        name: str,
        controls: Any,
        input_matrix: Any = None,
        value_basis: Any = "quadratic",
        cost_basis: Any = "quadratic",
        ignores: Any = (),
        control_limits: Any = None,
        delay: float | str = 0.0,
        feedforward: Any = (),
        signs: str = "positive",
    ) -> None:
        with at("player name"):
            freeze(self, name=as_name(name))
        with at(self._place("controls")):
            given = as_tuple(controls)
            symbols = [as_symbol(control) for control in given]
            if not symbols:
                raise InputError("A player needs at least one control.")
            # F(t) stays, for the game to find in its expressions.
            kept = (s if isinstance(c, str) else c for c, s in zip(given, symbols, strict=True))
            freeze(self, controls=tuple(kept))
        with at(self._place("input_matrix")):
            is_final = isinstance(input_matrix, sp.ImmutableMatrix | None)
            freeze(self, input_matrix=input_matrix if is_final else as_rows(input_matrix))
        for key, basis in (("value_basis", value_basis), ("cost_basis", cost_basis)):
            with at(self._place(key)):
                freeze(self, **{key: basis.strip() if isinstance(basis, str) else as_tuple(basis)})
        with at(self._place("ignores")):
            others = () if ignores is None else as_tuple(ignores)
            names = (p.name if isinstance(p, Player) else as_name(p) for p in others)
            freeze(self, ignores=tuple(dict.fromkeys(names)))
            if self.name in self.ignores:
                raise InputError("A player cannot ignore its own effort; list only others.")
        with at(self._place("control_limits")):
            freeze(self, control_limits=_limits(control_limits, len(symbols)))
        with at(self._place("delay")):
            freeze(self, delay=_delay(delay))
        with at(self._place("feedforward")):
            freeze(self, feedforward=() if feedforward is None else as_tuple(feedforward))
        with at(self._place("signs")):
            check_choice("choice of signs", signs, ("positive", "free"))
            freeze(self, signs=signs)

    def _place(self, key: str) -> str:
        return f"player {self.name!r}, {key}"


def _delay(given: Any) -> float | str:
    if isinstance(given, str) and given.strip() == "estimate":
        return "estimate"
    with suppress(InputError):
        if (seconds := as_number(0 if given is None else given)) >= 0:
            return seconds
    raise expected('a number of seconds, 0 or more, or "estimate"', given)


def _limits(given: Any, count: int) -> tuple[tuple[float, float], ...]:
    pairs = (
        () if given is None else as_tuple(given.tolist() if hasattr(given, "tolist") else given)
    ) or (None,) * count
    if count == 1 and len(pairs) == 2 and not any(map(is_list, pairs)):
        pairs = (pairs,)
    if len(pairs) != count:
        raise InputError(
            f"Expected a pair [lower, upper] for each of {count} control(s), but got {len(pairs)}."
        )
    unlimited = (-math.inf, math.inf)
    return tuple(unlimited if p is None else as_interval(p, open_ended=True) for p in pairs)
