"""A compiled game whose value bases are extended by monomials, without compiling again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from symidg.arrays import Array
from symidg.build.degrees import ladder
from symidg.build.linearisation import Linearisation
from symidg.build.monomials import Factors, Monomials, of_degree
from symidg.build.system import System
from symidg.build.tables import TableBackend
from symidg.derive.program import Term
from symidg.errors import InputError
from symidg.kernel.graph import Input


@dataclass(frozen=True, eq=False)
class Enriched(System):
    """A control's policy weights are θ/R, over its player's whole value basis.

    With ``combinations`` they are instead the weights of a few combinations of those.
    """

    base: System
    degree: int
    #: For each player, what was added to its basis.
    monomials: Sequence[Monomials]
    combinations: Sequence[Array] | None = None

    @classmethod
    @lru_cache(maxsize=16)
    def of(cls, base: System, degree: int, everyone: bool = False) -> "Enriched":
        """Up to a degree of the ladder, for the automatic bases or for ``everyone``."""
        states, higher = len(base.equilibrium), ladder(base).get(degree, [])
        automatic, declared = (Monomials(each, len(base.centre)) for each in (higher, []))
        if everyone:
            declared = Monomials(of_degree(range(states), 2) + higher, len(base.centre))
        monomials = [automatic if each.automatic else declared for each in base.program.players]
        return _build(base, degree, monomials, None)

    def along(self, combinations: Sequence[Array]) -> "Enriched":
        """For each control, a matrix (value basis, terms) with its ``linear_columns`` first."""
        return _build(self.base, self.degree, self.monomials, combinations)

    def embed(self, other: System, policy_weights: Array) -> Array:
        """The same policy, from the weights of the base or of a lower degree."""
        weights = np.zeros(self.program.policy_size)
        for own, theirs in zip(self.program.controls, other.program.controls, strict=True):
            first, further = np.split(policy_weights[theirs.policy], [len(theirs.columns)])
            if len(further):  # only their slope at rest is kept
                slopes = np.split(other.linearisation.policy_slopes[theirs.policy], [len(first)])
                first = first + np.linalg.lstsq(slopes[0].T, further @ slopes[1], rcond=None)[0]
            weights[own.policy][list(theirs.columns)] = first
        return weights

    def signature(self, kernel: str) -> tuple[Sequence[Input], int]:
        program = self.program
        sizes = {
            "policy_weights": program.policy_size,
            "value_weights": sum(len(player.value_basis) for player in program.players),
        }
        widths = {
            "policy_rows": program.policy_size,
            "hjb_rows": max(player.hjb.stop for player in program.players),
            "stationarity_rows": program.controls[-1].stationarity.stop,
        }
        inputs, width = self.base.signature(kernel)
        inputs = [
            Input(each.name, sizes[each.name], True) if each.name in sizes else each
            for each in inputs
        ]
        return inputs, widths.get(kernel, width)

    def value_rates(self, x: Array, velocity: Array) -> list[Array]:
        added = {each: each.rates(self.deviations(x), velocity) for each in set(self.monomials)}
        pairs = zip(self.base.value_rates(x, velocity), self.monomials, strict=True)
        return [np.hstack([declared, added[each]]) for declared, each in pairs]

    @cached_property
    def linearisation(self) -> Linearisation:
        steps = np.diag(1e-6 * (1 + abs(self.equilibrium)))
        ahead, behind = (self("policy_rows", self.equilibrium + sign * steps) for sign in (1, -1))
        slopes = (ahead - behind).T / (2 * steps.diagonal())
        return replace(self.base.linearisation, policy_slopes=slopes)

    @cached_property
    def _operating_point(self) -> Array:
        return self.base._operating_point

    def __reduce__(self) -> tuple[Any, ...]:
        return _build, (self.base, self.degree, self.monomials, self.combinations)


def linear_columns(base: System, control: int) -> tuple[int, ...]:
    """The functions of the declared basis that give the control's policy a slope at rest."""
    layout = base.program.controls[control]
    sloped = base.linearisation.policy_slopes[layout.policy][: len(layout.columns)].any(axis=1)
    return tuple(np.array(layout.columns)[sloped].tolist())


def at_degree_of(system: System, name: str, sizes: Sequence[int]) -> System:
    """The system at the degree of its automatic bases that has so many weights.

    ``name`` is ``"policy_weights"`` or ``"value_weights"``; the latter may be counted by player.
    """
    if isinstance(system, Enriched) or not any(each.automatic for each in system.program.players):
        return system
    for degree in (2, *ladder(system)):
        found = Enriched.of(system, degree) if degree > 2 else system
        values = sum(len(player.value_basis) for player in found.program.players)
        if sum(sizes) == (found.program.policy_size if name == "policy_weights" else values):
            return found
    raise InputError(
        f"{sum(sizes)} {name} fit no degree of this game's automatic value basis. Pass those of a "
        "result or an equilibrium of this game, at the same parameters."
    )


def _build(
    base: System, degree: int, monomials: Sequence[Monomials], combinations: Sequence[Array] | None
) -> Enriched:
    players, first = [], 0
    for player, added in zip(base.program.players, monomials, strict=True):
        basis, size = (
            player.value_basis + _terms(added, base.program.offsets),
            player.size + len(added),
        )
        places = slice(player.value_weights.start, size), slice(first, first + size)
        players.append(replace(player, value_basis=basis, value_weights=places[0], hjb=places[1]))
        first += size
    controls, policy, rows = [], slice(0), slice(0)
    for index, control in enumerate(base.program.controls):
        basis = players[control.player].value_basis
        width = len(basis) if combinations is None else combinations[index].shape[1]
        policy = slice(policy.stop, policy.stop + width)
        rows = slice(rows.stop, rows.stop + 1 + players[control.player].mixed + len(basis))
        columns = tuple(range(width)) if combinations is None else linear_columns(base, index)
        controls.append(
            replace(
                control,
                columns=columns,
                terms=basis[:width],
                factors=(1.0,) * width,
                policy=policy,
                stationarity=rows,
            )
        )
    program = replace(base.program, players=tuple(players), controls=tuple(controls))
    backend = TableBackend(base, program, monomials, combinations)
    return Enriched(program, backend, base.parameters, base, degree, monomials, combinations)


@lru_cache(maxsize=16)
def _terms(monomials: Monomials, offsets: tuple[Term, ...]) -> tuple[Term, ...]:
    return tuple(_term(each, offsets) for each in monomials.factors)


def _term(factors: Factors, offsets: Sequence[Term]) -> Term:
    powers = [(offsets[state], len(list(same))) for state, same in groupby(factors)]
    return Term(
        "*".join(each.text + f"**{power}" * (power > 1) for each, power in powers),
        " ".join(
            f"{{{each.latex}}}^{{{power}}}" if power > 1 else each.latex for each, power in powers
        ),
    )
