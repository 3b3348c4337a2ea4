"""Decide what the rows hold: reduced bases, independent policy terms, and each weight's place."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import sympy as sp

from symidg.arrays import Flags, nonzero
from symidg.declare.notation import latex
from symidg.derive.lowered import LoweredGame
from symidg.derive.program import ControlLayout, PlayerLayout, Term
from symidg.derive.symbolic import term, to_sympy
from symidg.errors import InputError
from symidg.kernel.identities import independent_columns, independent_combinations, vanishing

#: SymPy would take for ever over the series of a matrix exponential.
_MOST_WRITTEN = 100
#: Sampling more slopes than this takes seconds.
_MANY = 100


def lay_out_controls(
    lowered: LoweredGame,
) -> tuple[list[ControlLayout], list[list[int]], list[int]]:
    """The controls, the nodes of Gᵀ∇φ for each (0 where they vanish), and all policy terms."""
    game, graph = lowered.game, lowered.graph
    owners = [index for index, player in enumerate(game.players) for _ in player.controls]
    limits = [pair for player in game.players for pair in player.control_limits]
    all_slopes = [
        lowered.along(lowered.value_bases[i], push)
        for i, push in zip(owners, lowered.pushes, strict=True)
    ]
    further = _further_terms(lowered, owners, all_slopes)
    controls: list[ControlLayout] = []
    policy_rows: list[int] = []
    for index, (symbol, owner, slopes) in enumerate(
        zip(game.controls, owners, all_slopes, strict=True)
    ):
        columns, zeros = _independent(lowered, slopes)
        if not columns:
            raise InputError(
                f"The control {symbol.name} of player {game.players[owner].name!r} changes no "
                "function of its value basis, so its policy could only be zero. Check its column "
                "of the input matrix, or add a function of the states that it drives."
            )
        rows = [slopes[column] for column in columns]
        if further[index]:
            both = rows + further[index]
            rows += [
                both[at]
                for at in independent_columns(lowered.sample(both), in_order=True)
                if at >= len(rows)
            ]
        factors, terms = zip(*_written(lowered, rows), strict=True)
        width, trim = 1 + len(lowered.mixed.get(owner, ())) + len(slopes), [lowered.trim[index]]
        controls.append(
            ControlLayout(
                symbol=term(symbol),
                player=owner,
                limits=limits[index],
                columns=tuple(columns),
                terms=terms,
                factors=factors,
                policy=_after([each.policy for each in controls], len(rows)),
                stationarity=_after([each.stationarity for each in controls], width),
                moving_trim=None if lowered.at_nominal(trim) == trim else term(game.trim[index]),
            )
        )
        policy_rows += [graph.scale(-0.5, row) for row in rows]
        slopes[:] = [graph.zero if z else s for z, s in zip(zeros, slopes, strict=True)]
    return controls, all_slopes, policy_rows


def _independent(lowered: LoweredGame, slopes: list[int]) -> tuple[list[int], Flags]:
    """The places of some that span all, and which vanish.

    Parameters vary too, so that what is found holds for whatever values they are given.
    """
    if len(slopes) > _MANY:
        # In a linear game the slopes are linear, so that a few of them give all the samples.
        inputs = len(lowered.x + lowered.signals)
        few = lowered.sample(slopes, count=2 * inputs)
        few = few / nonzero(abs(few).max(axis=1, keepdims=True))
        if np.isfinite(few).all() and 0 < len(some := independent_columns(few)) <= inputs:
            values = lowered.sample([slopes[at] for at in some], count=2 * len(slopes))
            sizes = np.linalg.norm(few[:, some], axis=0)
            combinations = np.linalg.lstsq(few[:, some] / sizes, few, rcond=None)[0]
            if np.isfinite(values).all():
                return independent_combinations(values / sizes, combinations), vanishing(few)
    values = lowered.sample(slopes)
    return independent_columns(values), vanishing(values)


def _further_terms(
    lowered: LoweredGame, owners: list[int], slopes: list[list[int]]
) -> list[list[int]]:
    """What else each control's policy may hold, where dH/du holds more than R u and Gᵀ∇V."""
    graph, everyone = lowered.graph, range(len(owners))
    own, coupled = [], []
    for index, owner in enumerate(owners):
        in_cost = lowered.by_control(lowered.mixed.get(owner, []), index)
        own.append(lowered.with_controls(in_cost, lowered.trim))
        coupled.append({k for k in everyone if set(lowered.by_control(in_cost, k)) - {graph.zero}})
        if lowered.game.sample_time:
            unforced = dict(
                zip(
                    lowered.x,
                    lowered.at_nominal(lowered.next_state(lowered.trim), lowered.collocated),
                    strict=True,
                )
            )
            own[-1] += graph.substitute(slopes[index], unforced)
            coupled[-1] = set(everyone)
    for _ in everyone:
        coupled = [each.union(*(coupled[k] for k in each)) for each in coupled]
    found = [
        own[index] + [n for k in sorted(coupled[index] - {index}) for n in slopes[k] + own[k]]
        for index in everyone
    ]
    return [[*dict.fromkeys(node for node in nodes if node != graph.zero)] for nodes in found]


def _written(lowered: LoweredGame, rows: list[int]) -> Iterator[tuple[float, Term]]:
    """The factor and the function of each policy term."""
    inputs = [lowered.x_input, lowered.parameter_input]
    for row in rows:
        kernel = lowered.graph.kernel("row", "", inputs, [row])
        if lowered.game.sample_time and len(kernel.nodes) > _MOST_WRITTEN:
            yield (
                -0.5,
                Term("[a term of the held dynamics]", latex("[a term of the held dynamics]")),
            )
        else:
            factor, function = to_sympy(kernel, {})[0].as_coeff_Mul()
            yield -0.5 * float(factor), term(function)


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
    written = cache(term)
    players: list[PlayerLayout] = []
    for number, (player, cost_basis, value_basis) in enumerate(
        zip(game.players, cost_bases, lowered.value_terms, strict=True)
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
                cost_basis=tuple(map(written, cost_basis)),
                value_basis=tuple(map(written, value_basis)),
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
                mixed=len(lowered.mixed.get(number, ())),
                free_signs=player.signs == "free",
                delay=None if isinstance(player.delay, str) else player.delay,
                feedforward=tuple(map(term, player.feedforward)),
                fed=_after([each.fed for each in players], len(player.feedforward)),
            )
        )
    return players


def _after(earlier: Sequence[slice], size: int) -> slice:
    start = earlier[-1].stop if earlier else 0
    return slice(start, start + size)
