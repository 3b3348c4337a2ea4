"""Check the parts of a game against each other, and bring them to their normal form."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symidg.declare.affine import split_affine
from symidg.declare.algebra import add, negative, power
from symidg.declare.bases import (
    check_basis_size,
    check_independent,
    check_no_shorthand,
    expand_shorthand,
    expand_with_controls,
    is_shorthand,
)
from symidg.declare.degree import Probe
from symidg.declare.in_time import calls_of, without_calls
from symidg.declare.notation import text
from symidg.declare.parser import as_quantity
from symidg.declare.player import Player
from symidg.declare.scope import Scope, as_interval, as_number, as_symbol, as_sympy
from symidg.declare.trees import subexpressions
from symidg.declare.values import (
    FrozenMapping,
    as_rows,
    as_table,
    as_tuple,
    at,
    check_unique,
    expected,
    is_list,
)
from symidg.errors import InputError, check_choice
from symidg.kernel.evaluate import evaluate
from symidg.kernel.lower import lower_kernel

Dynamics = tuple[tuple[sp.Expr, ...], list[sp.ImmutableMatrix]]


class Resolver:
    """A game's variables and where they range, which give the rest of it a meaning."""

    def __init__(
        self,
        states: Any,
        players: Any,
        parameters: Any,
        signals: Any,
        domain: Any,
        equilibrium: Any,
    ) -> None:
        with at("states"):
            states = as_tuple(states)
            self.states = tuple(map(as_symbol, states))
            if not states:
                raise InputError("A game needs at least one state.")
        with at("players"):
            self._players = _checked_players(players)
        signals, self.signals = _with_values(signals, "signals")
        parameters, self.parameters = _with_values(parameters, "parameters")
        controls = [control for player in self._players for control in player.controls]
        self.controls = tuple(map(as_symbol, controls))
        self.scope = Scope([*states, *signals, *controls, *parameters])
        self.domain = self._domain(domain)
        rest = self._rest(equilibrium)
        self.equilibrium, self.trim = rest[: len(states)], rest[len(states) :]
        self.offsets = tuple(map(add, self.states, map(negative, self.equilibrium)))
        #: The states at rest, and the signals, at the nominal signals and the default parameters.
        self.centre = self._by_default([*self.equilibrium, *self.signals])

    def dynamics(self, drift: Any, dynamics: Any, next_state: Any) -> Dynamics:
        """The drift and each player's input matrix, from any way of giving them."""
        if sum(each is not None for each in (drift, dynamics, next_state)) != 1:
            raise InputError(
                "Give either 'drift', with an 'input_matrix' for each player, or the whole "
                "right-hand side as 'dynamics', or in discrete time the 'next_state'."
            )
        if next_state is not None and all(each.input_matrix is None for each in self._players):
            return self._split("next_state", next_state)
        key, drift = ("drift", drift) if next_state is None else ("next_state", next_state)
        for player in self._players:
            if (player.input_matrix is None) == (dynamics is None):
                raise InputError(
                    f"player {player.name!r}, input_matrix: It is needed with 'drift', and must be "
                    "left out with 'dynamics', which holds it already."
                )
        if dynamics is not None:
            return self._split("dynamics", dynamics)
        matrices = [self._input_matrix(player) for player in self._players]
        return self._per_state(key, drift, self.controls), matrices

    def check_linear(self, dynamics: Dynamics) -> None:
        drift, matrices = dynamics
        gains = [
            matrix[row, column]
            for row in range(len(drift))
            for matrix in matrices
            for column in range(matrix.cols)
        ]
        curved, varying = (
            self._probe.beyond(drift, self.states, self.states),
            self._probe.beyond(gains, self.states),
        )
        if curved is not None or varying is not None:
            row = (varying or 0) // len(self.controls) if curved is None else curved
            raise InputError(
                f"sample_time: The dynamics of {self.states[row].name} are not linear, and in "
                "discrete time only linear dynamics are supported. Linearise them, or leave the "
                "players in continuous time if they sample much faster than the plant moves."
            )

    @cached_property
    def _ranging(self) -> tuple[list[float], list[tuple[float, float] | None]]:
        """The centre and the domain, of the controls too."""
        return self.centre + self._by_default(self.trim), [*self.domain, *[None] * len(self.trim)]

    @cached_property
    def _probe(self) -> Probe:
        return Probe(
            [*self.states, *self.signals, *self.controls], *self._ranging, dict(self.parameters)
        )

    def players(self, input_matrices: list[sp.ImmutableMatrix]) -> tuple[Player, ...]:
        """The players, in plain symbols and with their bases written out."""
        return tuple(
            replace(
                player,
                controls=tuple(map(as_symbol, player.controls)),
                input_matrix=matrix,
                value_basis=self._basis(player, "value_basis"),
                cost_basis=self._basis(player, "cost_basis"),
                feedforward=self._feedforward(player),
            )
            for player, matrix in zip(self._players, input_matrices, strict=True)
        )

    def estimated(self, given: Any, dynamics: Dynamics) -> tuple[sp.Symbol, ...]:
        """The parameters that are to be fitted."""
        drift, matrices = dynamics
        with at("estimate"):
            names = dict.fromkeys(as_symbol(each).name for each in as_tuple(given or ()))
            entries = [*drift, *(entry for matrix in matrices for entry in matrix)] if names else []
            used = {part for entry in entries for part in subexpressions(entry)}
            for name in names:
                check_choice("parameter", name, (symbol.name for symbol in self.parameters))
                if self.scope.names[name] not in used:
                    raise InputError(
                        f"{name} is not in the dynamics, from which parameters are fitted; remove "
                        "it."
                    )
        return tuple(self.scope.names[name] for name in names)

    def _domain(self, domain: Any) -> tuple[tuple[float, float] | None, ...]:
        ranging = (*self.states, *self.signals)
        with at("domain"):
            if is_list(domain) and len(domain) in (len(self.states), len(ranging)):
                domain = dict(zip(ranging, domain, strict=False))
            sides = self.scope.table(domain, ranging, "state" + " or signal" * bool(self.signals))
        for state, side in sides.items():
            with at(f"domain.{state.name}"):
                sides[state] = None if side is None else as_interval(side, open_ended=False)
        return tuple(map(sides.get, ranging))

    def _rest(self, equilibrium: Any) -> tuple[sp.Expr, ...]:
        """The states and then the controls at the equilibrium."""
        channels = self.states + self.controls
        with at("equilibrium"):
            rest = self.scope.table(equilibrium, channels, "state or control")
        for channel, value in rest.items():
            with at(f"equilibrium.{channel.name}"):
                remedy = "Write it with numbers, parameters and signals."
                rest[channel] = self.scope.expression(value, channels, remedy)
                if not np.isfinite(self._by_default([rest[channel]])[0]):
                    raise InputError("It is not finite at the parameters' values; check those.")
        return tuple(rest.get(channel, sp.S.Zero) for channel in channels)

    def _by_default(self, expressions: Any) -> list[float]:
        values = {**self.signals, **self.parameters}
        return evaluate(lower_kernel(expressions, list(values)), list(values.values())).tolist()

    def _per_state(self, key: str, given: Any, without: Any) -> tuple[sp.Expr, ...]:
        with at(key):
            entries = as_tuple(given)
            if len(entries) != len(self.states):
                raise InputError(
                    f"Expected an entry for each of the {len(self.states)} state(s), "
                    f"but got {len(entries)}."
                )
        remedy = "Move that term to an input_matrix, or give the whole of it as 'dynamics'."
        rates = []
        for state, entry in zip(self.states, entries, strict=True):
            with at(f"{key} of {state.name}"):
                rates.append(self.scope.expression(entry, without, remedy))
        return tuple(rates)

    def _split(self, key: str, given: Any) -> Dynamics:
        rows = []
        for state, rate in zip(self.states, self._per_state(key, given, ()), strict=True):
            with at(f"{key} of {state.name}"):
                rows.append(split_affine(rate, self.controls))
        drift, *columns = zip(*rows, strict=True)
        for control, column in zip(self.controls, columns, strict=True):
            if all(entry == 0 for entry in column):
                raise InputError(
                    f"{key}: The control {control.name} is not used; use or remove it."
                )
        remaining = iter(columns)
        return drift, [
            sp.ImmutableMatrix([next(remaining) for _ in player.controls]).T
            for player in self._players
        ]

    def _input_matrix(self, player: Player) -> sp.ImmutableMatrix:
        place = f"player {player.name!r}, input_matrix"
        rows, shape = as_rows(player.input_matrix), (len(self.states), len(player.controls))
        widths = sorted({len(row) for row in rows})
        if (len(rows), *widths) != shape:
            raise InputError(
                f"{place}: Expected {shape[0]} x {shape[1]}, a row for each state and a column for "
                f"each control, but got {len(rows)} x {' or '.join(map(str, widths)) or 0}."
                + " Transpose it."
                * ((*widths, len(rows)) == shape)
            )
        remedy = "Give only the factor of each control; the dynamics must be affine in them."
        entries = []
        for state, row in zip(self.states, rows, strict=True):
            for control, entry in zip(player.controls, row, strict=True):
                with at(f"{place}, row {state.name}, column {as_symbol(control).name}"):
                    entries.append(self.scope.expression(entry, self.controls, remedy))
        return sp.ImmutableMatrix(*shape, entries)

    def _basis(self, player: Player, key: str) -> Any:
        place, given = f"player {player.name!r}, {key}", getattr(player, key)
        if isinstance(given, str) and given == "auto":
            return given
        with at(place):
            if isinstance(given, str):
                terms = self._expanded(player, key, given)
                check_basis_size(len(terms))
                return terms
            check_basis_size(len(given))
        without = self.controls * (key == "value_basis")
        listed: list[sp.Expr] = []
        for number, term in enumerate(given, 1):
            with at(f"{place}, term {number}"):
                if is_shorthand(term) and term not in self.scope.names:
                    listed += self._expanded(player, key, term)
                else:
                    if isinstance(term, str) and term not in self.scope.names:
                        check_no_shorthand(term)
                    listed.append(self.scope.expression(term, without, "A value is of the states."))
                    self._check_quadratic(listed[-1])
        squares = [power(each, sp.Integer(2)) for each in self._efforts.values()]
        squares *= any(map(self._holds_controls, listed))
        with at(place):
            check_basis_size(len(listed))
            check_independent(
                squares + listed,
                self.scope,
                self.states,
                self.parameters,
                self._ranging[0] if squares else self.centre,
                self._ranging[1] if squares else self.domain,
                by_gradient=key == "value_basis",
                given=len(squares),
            )
        return tuple(listed)

    @cached_property
    def _efforts(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(
            zip(self.controls, map(add, self.controls, map(negative, self.trim)), strict=True)
        )

    def _expanded(self, player: Player, key: str, shorthand: str) -> tuple[sp.Expr, ...]:
        if key == "value_basis":
            return expand_shorthand(shorthand, self.offsets)
        others = dict(self._efforts)
        own = [others.pop(as_symbol(control)) for control in player.controls]
        return expand_with_controls(shorthand, self.offsets, own, [*others.values()])

    def _holds_controls(self, term: sp.Expr) -> bool:
        return any(part in self._efforts for part in subexpressions(term))

    def _check_quadratic(self, term: sp.Expr) -> None:
        """Otherwise the policy would be no weighted sum of terms."""
        if not self._holds_controls(term):
            return
        if self._probe.beyond([term], *[self.controls] * 3) is not None:
            raise InputError(
                f"{text(term)} is not a polynomial of at most the second degree in the controls. "
                "Remove it, or make that control a state and its rate the control."
            )
        if (
            self._probe.beyond([term], self.controls, self.controls, [*self.states, *self.signals])
            is not None
        ):
            raise InputError(
                f"In {text(term)}, the weight of a product of controls varies with the states or "
                "signals. It must be constant; scale the control in the input matrix instead."
            )

    def _feedforward(self, player: Player) -> tuple[sp.Expr, ...]:
        remedy = "Feedforward is in the signals; feedback follows from the cost."
        terms: list[sp.Expr] = []
        for number, given in enumerate(player.feedforward, 1):
            with at(f"player {player.name!r}, feedforward, term {number}"):
                term = self.scope.plain(as_quantity(as_sympy(given, self.scope.names)))
                now = without_calls("ahead", term)
                self.scope.expression(now, self.states + self.controls, remedy)
                if any([*calls_of("ahead", each.args[0])] for each in calls_of("ahead", term)):
                    raise InputError("One ahead stands inside another; add up their times.")
                if term in terms:
                    raise InputError("It is listed twice; remove one.")
            terms.append(term)
        return tuple(terms)


def _with_values(given: Any, key: str) -> tuple[list[Any], FrozenMapping[sp.Symbol, float]]:
    """The variables of a table as they were given, and their numbers by symbol."""
    with at(key):
        table = as_table(given)
        symbols = list(map(as_symbol, table))
    values = {}
    for symbol, value in zip(symbols, table.values(), strict=True):
        with at(f"{key}.{symbol.name}"):
            values[symbol] = as_number(value)
    return list(table), FrozenMapping(values)


def _checked_players(given: Any) -> tuple[Player, ...]:
    players = as_tuple(given)
    if not players or not all(isinstance(player, Player) for player in players):
        raise expected("a list of one or more symidg.Player", given)
    names = [player.name for player in players]
    check_unique(names, "the players")
    for player in players:
        with at(f"{player.name!r}, ignores"):
            for name in player.ignores:
                check_choice("player", name, names)
    return players
