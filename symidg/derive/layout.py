"""Decide what the rows hold: reduced bases, independent policy terms, and each weight's place."""

from collections.abc import Sequence

import sympy as sp

from symidg.declare.notation import latex
from symidg.derive.lowered import LoweredGame
from symidg.derive.program import ControlLayout, PlayerLayout
from symidg.derive.symbolic import term, to_sympy
from symidg.errors import InputError
from symidg.kernel.identities import independent_columns, vanishing


def lay_out_controls(lowered: LoweredGame) -> tuple[list[ControlLayout], list[list[int]]]:
    """The controls, and for each the nodes of Gᵀ∇φ, with 0 for those that vanish identically."""
    game, graph = lowered.game, lowered.graph
    inputs = [lowered.x_input, lowered.parameter_input]
    controls: list[ControlLayout] = []
    all_slopes: list[list[int]] = []
    for owner, player in enumerate(game.players):
        for symbol, limits in zip(player.controls, player.control_limits, strict=True):
            index, trim = len(controls), [lowered.trim[len(controls)]]
            slopes = lowered.along(lowered.value_bases[owner], lowered.input_columns[index])
            # Parameters vary too, so that what is found holds for whatever values they are given.
            values = lowered.sample(slopes)
            columns = independent_columns(values)
            if not columns:
                raise InputError(
                    f"The control {symbol.name} of player {player.name!r} changes no function of "
                    "its value basis, so its policy could only be zero. Check its column of the "
                    "input matrix, or add a function of the states that it drives."
                )
            rows = [slopes[column] for column in columns]
            written = to_sympy(graph.kernel("rows", "", inputs, rows), {})
            factors, terms = zip(*(each.as_coeff_Mul() for each in written), strict=True)
            controls.append(
                ControlLayout(
                    symbol=term(symbol),
                    player=owner,
                    limits=limits,
                    columns=tuple(columns),
                    terms=tuple(map(term, terms)),
                    factors=tuple(-0.5 * float(factor) for factor in factors),
                    policy=_after([each.policy for each in controls], len(columns)),
                    stationarity=_after([each.stationarity for each in controls], 1 + len(slopes)),
                    moving_trim=None
                    if lowered.at_nominal(trim) == trim
                    else term(game.trim[index]),
                )
            )
            zeros = vanishing(values)
            all_slopes.append([graph.zero if z else s for z, s in zip(zeros, slopes, strict=True)])
    return controls, all_slopes


def lay_out_players(
    lowered: LoweredGame,
    cost_bases: Sequence[tuple[sp.Expr, ...]],
    controls: Sequence[ControlLayout],
    slopes: Sequence[list[int]],
) -> list[PlayerLayout]:
    """The players, given what ``lay_out_controls`` found."""
    game = lowered.game
    names = [game.players[control.player].name for control in controls]
    places: dict[object, slice] = {}
    players: list[PlayerLayout] = []
    for player, cost_basis, value_basis in zip(
        game.players, cost_bases, lowered.value_terms, strict=True
    ):
        own = [index for index, name in enumerate(names) if name == player.name]
        control_weights = slice(0, len(controls))
        state_weights = _after([control_weights], len(cost_basis))
        value_weights = _after([state_weights], len(value_basis))
        place = _after(list(places.values()), value_weights.stop)
        players.append(
            PlayerLayout(
                name=player.name,
                latex=latex(player.name),
                controls=range(own[0], own[-1] + 1),
                ignored=tuple(index for index, name in enumerate(names) if name in player.ignores),
                cost_basis=tuple(map(term, cost_basis)),
                value_basis=tuple(map(term, value_basis)),
                reduced=tuple(
                    column
                    for column in range(len(value_basis))
                    if any(slopes[control][column] != lowered.graph.zero for control in own)
                ),
                control_weights=control_weights,
                state_weights=state_weights,
                value_weights=value_weights,
                hjb=places.setdefault((cost_basis, value_basis), place),
                automatic=isinstance(player.value_basis, str),
                delay=None if isinstance(player.delay, str) else player.delay,
                feedforward=tuple(map(term, player.feedforward)),
                fed=_after([each.fed for each in players], len(player.feedforward)),
            )
        )
    return players


def _after(earlier: Sequence[slice], size: int) -> slice:
    start = earlier[-1].stop if earlier else 0
    return slice(start, start + size)
