"""A declared game, lowered into one graph."""

import hashlib
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import chain

import numpy as np
import sympy as sp

from symidg.arrays import Array
from symidg.declare import notation
from symidg.declare.bases import expand_shorthand, monomial
from symidg.declare.game import Game
from symidg.declare.in_time import derivative_order
from symidg.derive.discretise import hold_integral_in
from symidg.derive.feedforward import Feedforward
from symidg.errors import InputError
from symidg.kernel.differentiate import derivative
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Graph, Input
from symidg.kernel.identities import generic_points, sample
from symidg.kernel.lower import Lowering


class LoweredGame:
    """Each list holds nodes of ``graph``."""

    def __init__(self, game: Game, higher: Sequence[Sequence[int]] = ()) -> None:
        """An automatic value basis is quadratic, with the ``higher`` monomials by their factors."""
        self.game = game
        self.offsets = tuple(x - at for x, at in zip(game.states, game.equilibrium, strict=True))
        #: With the signals' offsets from their nominal values.
        self.deviations = self.offsets + tuple(
            w - at if at else w for w, at in game.signals.items()
        )
        self.value_terms = [
            expand_shorthand("quadratic", self.offsets)
            + tuple(monomial(self.deviations, each) for each in higher)
            if isinstance(player.value_basis, str)
            else player.value_basis
            for player in game.players
        ]
        self.graph = Graph()
        self.x_input = _input("x", (*game.states, *game.signals))
        self.u_input = _input("u", game.controls)
        self.parameter_input = _input("parameters", tuple(game.parameters), shared=True)
        inputs, self.u, self.parameters = (
            self.nodes_of(each) for each in (self.x_input, self.u_input, self.parameter_input)
        )
        self.x, self.signals = inputs[: len(game.states)], inputs[len(game.states) :]
        symbols = [*game.states, *game.signals, *game.controls, *game.parameters]
        self.lower = Lowering(
            self.graph, dict(zip(symbols, inputs + self.u + self.parameters, strict=True))
        )
        self.drift = self.lower_all(game.drift)
        self.equilibrium = self.lower_all(game.equilibrium)
        self.trim = self.lower_all(game.trim)
        #: For each control, its column of G.
        self.input_columns = [
            self.lower_all(player.input_matrix[:, column])
            for player in game.players
            for column in range(len(player.controls))
        ]
        self.value_bases = [self.lower_all(terms) for terms in self.value_terms]
        self.feedforward = Feedforward(game)
        #: A digest of all that the derivation depends on.
        self.fingerprint = self._digest()

    @property
    def derivative_order(self) -> int:
        """How many central differences lie between a log's columns and the states or controls."""
        data = self.game.data
        return max(map(derivative_order, data.columns.values()), default=0) + bool(data.unrecorded)

    def nodes_of(self, declared: Input) -> list[int]:
        return self.graph.inputs(declared.name, declared.size)

    def lower_all(self, expressions: tuple[sp.Expr, ...]) -> list[int]:
        return [self.lower(expression) for expression in expressions]

    def along(self, functions: list[int], velocity: list[int]) -> list[int]:
        """∇functions · velocity."""
        return derivative(self.graph, functions, dict(zip(self.x, velocity, strict=True)))

    def velocity(self, u: list[int]) -> list[int]:
        """f + G u, which for dynamics in discrete time is the next state."""
        rows = zip(self.drift, zip(*self.input_columns, strict=True), strict=True)
        return [self.graph("add", drift, self.graph.dot(row, u)) for drift, row in rows]

    def rates(self, u: list[int]) -> list[int]:
        """Of the states; for dynamics in discrete time, their mean over a step."""
        if not (self.game.discrete and self.game.sample_time):
            return self.velocity(u)
        changes = (self.graph("sub", *pair) for pair in zip(self.velocity(u), self.x, strict=True))
        return [self.graph.scale(1 / self.game.sample_time, each) for each in changes]

    def next_state(self, u: list[int]) -> list[int]:
        """A sample time later, with the controls held."""
        if self.game.discrete:
            return self.velocity(u)
        moves = self._over_a_hold(self.velocity(u))
        return [self.graph("add", *pair) for pair in zip(self.x, moves, strict=True)]

    @cached_property
    def pushes(self) -> list[list[int]]:
        """For each control, its effect on the rates or, with a sample time, on the next state."""
        held = self.game.sample_time and not self.game.discrete
        return [*map(self._over_a_hold, self.input_columns)] if held else self.input_columns

    def _over_a_hold(self, rates: list[int]) -> list[int]:
        return [self.graph.dot(row, rates) for row in self._hold_integral]

    @cached_property
    def _hold_integral(self) -> list[list[int]]:
        graph, count = self.graph, len(self.x)
        columns = [derivative(graph, self.drift, {state: graph.one}) for state in self.x]
        entries = graph.substitute(
            [*chain(*zip(*columns, strict=True))], dict(zip(self.x, self.equilibrium, strict=True))
        )
        kernel = graph.kernel("A", "", [self.parameter_input], self.at_nominal(entries))
        default = evaluate(kernel, [*self.game.parameters.values()]).reshape(count, count)
        if not np.isfinite(default).all():
            raise InputError("The dynamics are not finite at the parameters' values; check those.")
        entries = self.at_nominal(entries, self.collocated)
        rows = [entries[row * count :][:count] for row in range(count)]
        return hold_integral_in(graph, rows, default, self.game.sample_time or 0)

    def with_controls(self, nodes: list[int], u: list[int]) -> list[int]:
        return (
            self.graph.substitute(nodes, dict(zip(self.u, u, strict=True))) if self.mixed else nodes
        )

    @cached_property
    def mixed(self) -> dict[int, list[int]]:
        """By player, its cost terms from the first one that holds a control; none if none does."""
        found = {}
        for index, player in enumerate(self.game.players):
            terms = [] if isinstance(player.cost_basis, str) else self.lower_all(player.cost_basis)
            if set(self.u) & set(self.graph.ancestry(terms)):
                holds = (bool(set(self.u) & set(self.graph.ancestry([each]))) for each in terms)
                found[index] = terms[[*holds].index(True) :]
        return found

    def by_control(self, nodes: list[int], control: int) -> list[int]:
        return derivative(self.graph, nodes, {self.u[control]: self.graph.one})

    @cached_property
    def collocated(self) -> list[int]:
        """The places of the signals on which the costs depend, rather than only the plant."""
        listed = [each.cost_basis for each in self.game.players]
        bases = [self.lower_all(each) for each in listed if not isinstance(each, str)]
        roots = [node for nodes in (self.equilibrium, *bases, *self.value_bases) for node in nodes]
        used = set(self.graph.ancestry(roots)) if self.signals else set()
        return [at for at, node in enumerate(self.signals) if node in used]

    def at_nominal(self, nodes: list[int], keep: Sequence[int] = ()) -> list[int]:
        """With the signals at their nominal values, but for those at the places ``keep``."""
        pairs = enumerate(zip(self.signals, self.game.signals.values(), strict=True))
        fixed = {node: self.graph.const(value) for at, (node, value) in pairs if at not in keep}
        return self.graph.substitute(nodes, fixed) if fixed else nodes

    def about_the_equilibrium(self, nodes: list[int]) -> list[int]:
        """At the equilibrium of the nominal signals."""
        rest = dict(zip(self.x + self.u, self.equilibrium + self.trim, strict=True))
        return self.at_nominal(self.graph.substitute(nodes, rest))

    def sample(self, nodes: list[int], vary_parameters: bool = True, count: int = 0) -> Array:
        """Functions of the states, signals and parameters at generic points (points, functions)."""
        game, cut, values = self.game, self.graph.kernel, [*self.game.parameters.values()]
        kernel = cut("functions", "", [self.x_input, self.parameter_input], nodes)
        rest = self.at_nominal(self.equilibrium + self.signals)
        centre = evaluate(cut("centre", "", [self.parameter_input], rest), values).tolist()
        points = generic_points(
            count or 2 * len(nodes), centre, game.domain, values, vary_parameters
        )
        return sample(kernel, points[:, : len(centre)], points[:, len(centre) :])

    def _digest(self) -> str:
        game, text = self.game, cache(notation.text)
        players = [
            (
                player.name,
                player.ignores,
                player.control_limits,
                (player.signs, player.delay, [*map(text, player.feedforward)]),
                # Terms that lower alike may be spelt differently, and weights are named by that.
                [*map(text, terms), isinstance(player.value_basis, str)],
                "auto"
                if isinstance(player.cost_basis, str)
                else [(text(term), self.lower(term)) for term in player.cost_basis],
            )
            for player, terms in zip(game.players, self.value_terms, strict=True)
        ]
        content = (
            (game.name, game.domain, list(game.parameters.values()), players),
            (list(game.signals.values()), [*map(text, game.estimate)], self.feedforward.kernel),
            (
                game.data.unrecorded,
                self.derivative_order,
                game.discount,
                game.sample_time,
                game.discrete,
            ),
            (self.x_input, self.u_input, self.parameter_input, self.graph.nodes),
            (self.drift, self.equilibrium, self.trim, self.input_columns, self.value_bases),
        )
        return hashlib.sha256(repr(content).encode()).hexdigest()


def _input(name: str, symbols: tuple[sp.Symbol, ...], shared: bool = False) -> Input:
    return Input(name, len(symbols), shared, tuple(symbol.name for symbol in symbols))
