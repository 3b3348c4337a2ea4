"""Design a cost basis: the terms that the HJB equation can ask of Q, for any policy.

Q = -μᵀRμ - ∇V·(f + Gμ), and μ is a sum of terms Gᵀ∇φ. So Q lies in the span of the terms of ∇φ·f
and of products of two terms of Gᵀ∇φ. Only polynomial factors are multiplied out: a factor such as
``cos(x) + 2`` stays whole, which keeps the basis small and readable.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement, product
from math import comb

import sympy as sp

from symidg.declare.trees import written_size
from symidg.derive.lowered import LoweredGame
from symidg.derive.symbolic import to_sympy
from symidg.errors import InputError
from symidg.kernel.identities import independent_columns

MOST_TERMS = 1000
#: Written out, a term with more parts than this is too long for anyone to add to a basis.
_MOST_READABLE_PARTS = 150


def automatic_cost_basis(
    lowered: LoweredGame, player: int, readable: bool = False
) -> tuple[sp.Expr, ...]:
    """An independent set of the terms, simplest first; if ``readable``, of the short ones only."""
    game = lowered.game
    design = _Design(lowered, game.players[player].name, readable)
    owners = [index for index, each in enumerate(game.players) for _ in each.controls]
    gradients = [design.gradient(basis) for basis in lowered.value_bases]
    drift = design.expressions(lowered.velocity(lowered.trim))
    terms = design.dot(gradients[player], map(design.split_sum, drift))
    for owner, column in zip(owners, lowered.input_columns, strict=True):
        entries = [design.split(entry) for entry in design.expressions(column)]
        policy = design.dot(gradients[owner], entries)
        terms |= design.multiply(policy, design.dot(gradients[player], entries))
        if game.players[owner].name not in game.players[player].ignores:
            terms |= design.multiply(policy, policy)
    if game.discount or game.sample_time:
        terms |= set().union(
            *map(design.split_sum, design.expressions(lowered.value_bases[player]))
        )
    if game.sample_time:  # a step mixes all the states, up to the degree of the value
        terms |= design.monomials(terms)
    design.check_size(len(terms))
    ordered = [
        design.absolute(each)
        for each in sorted(filter(design.has_states, terms), key=design.simplicity)
    ]
    values = lowered.sample(lowered.lower_all(tuple(ordered)), vary_parameters=False)
    return tuple(ordered[index] for index in independent_columns(values, in_order=True))


class _Design:
    """Sets of terms, without their coefficients, in the offsets from the equilibrium."""

    def __init__(self, lowered: LoweredGame, player: str, readable: bool) -> None:
        self._lowered, self._player, self._readable = lowered, player, readable
        self._offsets = [sp.Dummy(state.name) for state in lowered.game.states]
        self._inputs = [lowered.x_input, lowered.parameter_input]
        self._variables = [*self._offsets, *lowered.game.signals]

    def expressions(self, nodes: list[int]) -> list[sp.Expr]:
        game = self._lowered.game
        x = [offset + at for offset, at in zip(self._offsets, game.equilibrium, strict=True)]
        nodes = self._lowered.at_nominal(nodes, self._lowered.collocated)
        kernel = self._lowered.graph.kernel("expressions", "", self._inputs, nodes)
        return to_sympy(kernel, {"x": [*x, *game.signals], "parameters": list(game.parameters)})

    def absolute(self, term: sp.Expr) -> sp.Expr:
        game = self._lowered.game
        offsets = [state - at for state, at in zip(game.states, game.equilibrium, strict=True)]
        return term.xreplace(dict(zip(self._offsets, offsets, strict=True)))

    def gradient(self, basis: list[int]) -> list[set[sp.Expr]]:
        """For each state, the terms of the derivatives of all of ``basis``."""
        graph, x = self._lowered.graph, self._lowered.x
        axes = [[graph.one if other == state else graph.zero for other in x] for state in x]
        slopes = [self.expressions(self._lowered.along(basis, axis)) for axis in axes]
        return [set().union(*map(self.split_sum, slope)) for slope in slopes]

    def dot(self, left: Sequence[set[sp.Expr]], right: Iterable[set[sp.Expr]]) -> set[sp.Expr]:
        return set().union(*(self.multiply(a, b) for a, b in zip(left, right, strict=True)))

    def multiply(self, left: set[sp.Expr], right: set[sp.Expr]) -> set[sp.Expr]:
        self.check_size(len(left) * len(right) // 20)  # products repeat, but rarely this often
        return {a * b for a, b in product(left, right)}

    def split_sum(self, expression: sp.Expr) -> set[sp.Expr]:
        return set().union(*map(self.split, sp.Add.make_args(expression)))

    def split(self, expression: sp.Expr) -> set[sp.Expr]:
        if self._readable and written_size(expression) > _MOST_READABLE_PARTS:
            return set()
        if not expression.has(*self._variables):
            return set() if expression.is_zero else {sp.S.One}
        polynomial = expression.is_polynomial(*self._variables)
        if expression.is_Add and polynomial:
            return self.split_sum(expression)
        if expression.is_Mul:
            factors = expression.args
        elif expression.is_Pow and polynomial:
            factors = (expression.base,) * int(expression.exp)
        else:
            return {expression}
        terms = {sp.S.One}
        for factor in factors:
            terms = self.multiply(terms, self.split(factor))
        return terms

    def monomials(self, like: set[sp.Expr]) -> set[sp.Expr]:
        """Of the degrees that these have."""
        polynomials = [term for term in like if term.is_polynomial(*self._offsets)]
        degrees = {int(sp.total_degree(term, *self._offsets)) for term in polynomials}
        self.check_size(sum(comb(len(self._offsets) + each - 1, each) for each in degrees))
        return {
            sp.Mul(*factors)
            for each in degrees
            for factors in combinations_with_replacement(self._offsets, each)
        }

    def has_states(self, term: sp.Expr) -> bool:
        return bool(term.has(*self._offsets))

    def simplicity(self, term: sp.Expr) -> tuple[object, ...]:
        powers = term.as_powers_dict()
        degrees = [float(powers[offset]) if offset in powers else 0 for offset in self._offsets]
        rest = term.as_independent(*self._offsets)[1] / sp.Mul(
            *(offset ** powers[offset] for offset in self._offsets if offset in powers)
        )
        return sp.count_ops(rest), str(rest), sum(degrees), [-degree for degree in degrees]

    def check_size(self, count: int) -> None:
        if count > MOST_TERMS:
            raise InputError(
                f'For player {self._player!r}, cost_basis = "auto" would need over {MOST_TERMS} '
                "terms. Use smaller value bases, or list the terms of the cost."
            )
