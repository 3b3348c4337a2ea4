"""A declared game, lowered into one graph."""

import hashlib
from collections.abc import Sequence

import sympy as sp

from symidg.declare.bases import expand_shorthand, monomial
from symidg.declare.game import Game
from symidg.declare.notation import text
from symidg.kernel.differentiate import derivative
from symidg.kernel.graph import Graph, Input
from symidg.kernel.lower import Lowering


class LoweredGame:
    """Each list holds nodes of ``graph``."""

    def __init__(self, game: Game, higher: Sequence[Sequence[int]] = ()) -> None:
        """An automatic value basis is quadratic, with the ``higher`` monomials by their factors."""
        self.game = game
        self.offsets = tuple(x - at for x, at in zip(game.states, game.equilibrium, strict=True))
        self.value_terms = [
            expand_shorthand("quadratic", self.offsets)
            + tuple(monomial(self.offsets, each) for each in higher)
            if isinstance(player.value_basis, str)
            else player.value_basis
            for player in game.players
        ]
        self.graph = Graph()
        self.x_input = _input("x", game.states)
        self.u_input = _input("u", game.controls)
        self.parameter_input = _input("parameters", tuple(game.parameters), shared=True)
        self.x, self.u, parameters = (
            self.nodes_of(each) for each in (self.x_input, self.u_input, self.parameter_input)
        )
        symbols = [*game.states, *game.parameters]
        self.lower = Lowering(self.graph, dict(zip(symbols, self.x + parameters, strict=True)))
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
        #: A digest of all that the derivation depends on.
        self.fingerprint = self._digest()

    def nodes_of(self, declared: Input) -> list[int]:
        return self.graph.inputs(declared.name, declared.size)

    def lower_all(self, expressions: tuple[sp.Expr, ...]) -> list[int]:
        return [self.lower(expression) for expression in expressions]

    def along(self, functions: list[int], velocity: list[int]) -> list[int]:
        """∇functions · velocity."""
        return derivative(self.graph, functions, dict(zip(self.x, velocity, strict=True)))

    def velocity(self, u: list[int]) -> list[int]:
        """f + G u."""
        rows = zip(self.drift, zip(*self.input_columns, strict=True), strict=True)
        return [self.graph("add", drift, self.graph.dot(row, u)) for drift, row in rows]

    def _digest(self) -> str:
        game = self.game
        players = [
            (
                player.name,
                player.ignores,
                player.control_limits,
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
            (self.x_input, self.u_input, self.parameter_input, self.graph.nodes),
            (self.drift, self.equilibrium, self.trim, self.input_columns, self.value_bases),
        )
        return hashlib.sha256(repr(content).encode()).hexdigest()


def _input(name: str, symbols: tuple[sp.Symbol, ...], shared: bool = False) -> Input:
    return Input(name, len(symbols), shared, tuple(symbol.name for symbol in symbols))
