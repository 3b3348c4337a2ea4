"""Polynomials of high degree as tables of exponents, which need no compiling."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from symidg.arrays import Array

#: A monomial, as the places of its factors in order: x1² x3 is (0, 0, 2).
Factors = tuple[int, ...]


def of_degree(states: Sequence[int], degree: int) -> list[Factors]:
    return list(combinations_with_replacement(states, degree))


class Monomials:
    """Their values and derivatives, at offsets (samples, states) from the equilibrium.

    A velocity may lack the last of them, which are then signals and stand still.
    """

    def __init__(self, factors: Sequence[Factors], states: int) -> None:
        self.factors, self._states = tuple(factors), states
        # Each entry of the table is an earlier one times a state. It holds all first derivatives.
        lowered = [(at, j, _without(each, j)) for at, each in enumerate(factors) for j in set(each)]
        needed = {each[:end] for _, _, each in lowered for end in range(len(each) + 1)} | {()}
        table = sorted(needed, key=lambda each: (len(each), each))
        self._place = {each: at for at, each in enumerate(table)}
        self._steps = [
            np.array([(self._place[e], self._place[e[:-1]], e[-1]) for e in table if len(e) == n]).T
            for n in range(1, len(table[-1]) + 1)
        ]
        self._lowered = np.array(
            [(at, j, self._place[each], factors[at].count(j)) for at, j, each in lowered], int
        ).reshape(-1, 4)

    def __len__(self) -> int:
        return len(self.factors)

    def values(self, offsets: Array) -> Array:
        """By Euler's theorem, a monomial's rate along the offset is its degree times itself."""
        return self.rates(offsets, offsets) / [len(each) for each in self.factors]

    def rates(self, offsets: Array, velocity: Array) -> Array:
        """∇φ · velocity (samples, monomials)."""
        table, rates = self._table(offsets), np.zeros((len(self), len(offsets)))
        for state, (at, lower, power) in enumerate(self._by_state[: velocity.shape[1]]):
            if velocity[:, state].any():
                rates[at] += table[lower] * power[:, None] * velocity[:, state]
        return rates.T

    def summed_rates(
        self, offsets: Array, velocities: Sequence[Array], weights: Sequence[Array]
    ) -> list[Array]:
        """For each velocity, ``rates @ weights`` (samples, sums), without the rates themselves."""
        table = self._table(offsets).T
        found: list[Array] = []
        for velocity, matrix in zip(velocities, weights, strict=True):
            sums = np.zeros((len(offsets), matrix.shape[1]))
            for state in np.flatnonzero(velocity.any(axis=0)):
                sums += table @ (self._derivatives[state] @ matrix) * velocity[:, [state]]
            found.append(sums)
        return found

    def _table(self, offsets: Array) -> Array:
        table, columns = np.ones((len(self._place), len(offsets))), np.ascontiguousarray(offsets.T)
        for at, earlier, state in self._steps:
            table[at] = table[earlier] * columns[state]
        return table

    @cached_property
    def _by_state(self) -> list[Sequence[np.ndarray]]:
        lowered = self._lowered
        return [tuple(lowered[lowered[:, 1] == j][:, [0, 2, 3]].T) for j in range(self._states)]

    @cached_property
    def _derivatives(self) -> list[Any]:
        """For each state, what takes weights of the monomials to those of the table."""
        from scipy import sparse

        shape = (len(self._place), len(self))
        return [
            sparse.csr_matrix((1.0 * power, (lower, at)), shape)
            for at, lower, power in self._by_state
        ]


def _without(factors: Factors, state: int) -> Factors:
    at = factors.index(state)
    return factors[:at] + factors[at + 1 :]
