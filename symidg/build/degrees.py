"""Which monomials a game's value functions get at each degree."""

from math import comb
from weakref import WeakKeyDictionary

import numpy as np

from symidg.arrays import Array, Flags
from symidg.build.monomials import Factors, of_degree
from symidg.build.system import System

#: No polynomial basis grows beyond these.
MOST_TERMS, HIGHEST_DEGREE = 1000, 14

_known: WeakKeyDictionary[System, dict[int, list[Factors]]] = WeakKeyDictionary()


def ladder(system: System) -> dict[int, list[Factors]]:
    """For each degree above 2 that is worth trying, the monomials of degree 3 up to it.

    A linear-quadratic game has none, nor one in discrete time, and one that is symmetric about its
    equilibrium has only even ones. Where a whole degree is too much, it keeps to the states that
    enter nonlinearly, and to at most one factor from the others.
    """
    if system not in _known:
        _known[system] = _climb(system)
    return _known[system]


def _climb(system: System) -> dict[int, list[Factors]]:
    if system.program.sample_time:
        return {}
    count, states = int(system.ranging.sum()), len(system.equilibrium)
    nonlinear, symmetric = _structure(system)
    curved, flat = (np.flatnonzero(e & system.ranging).tolist() for e in (nonlinear, ~nonlinear))
    rungs: dict[int, list[Factors]] = {}
    chosen: list[Factors] = []
    for degree in range(3 + symmetric, HIGHEST_DEGREE + 1, 1 + symmetric) if curved else ():
        room = MOST_TERMS - len(chosen) - comb(count + 1, 2)
        pure = comb(len(curved) + degree - 1, degree)
        if comb(count + degree - 1, degree) <= room:
            added = of_degree(sorted(curved + flat), degree)
        elif pure > room:
            break
        else:
            added = of_degree(curved, degree)
            if pure + len(flat) * comb(len(curved) + degree - 2, degree - 1) <= room:
                lower = of_degree(curved, degree - 1)
                added = sorted(added + [tuple(sorted((*e, j))) for e in lower for j in flat])
        # A value function and its gradient vanish at the equilibrium, whatever the signals.
        chosen = rungs[degree] = chosen + [each for each in added if each[1] < states]
    # An odd degree alone may change little in a game that is nearly symmetric.
    return {
        degree: factors
        for degree, factors in rungs.items()
        if degree % 2 == 0 or 4 * len(factors) > MOST_TERMS
    }


def _structure(system: System) -> tuple[Flags, bool]:
    """Which states enter other than as in a linear-quadratic game, and whether it is symmetric."""
    program, rng = system.program, np.random.default_rng(0)
    sides = np.array([(side[1] - side[0]) / 4 if side else 0.5 for side in program.domain])
    sides *= system.ranging
    offsets = sides * rng.uniform(-1, 1, (16, len(sides)))
    effort = rng.uniform(-1, 1, (len(offsets), len(system.trim)))

    def rates(at: Array, sign: float = 1) -> Array:
        x = system.displaced(at)
        return system.rates(x, system.trims(x) + sign * effort)

    def costs(at: Array, sign: float = 1) -> Array:
        x = system.displaced(at)
        if program.coupled:
            return np.hstack(system.cost_rows(x, system.trims(x) + sign * effort))
        rows = system("hjb_rows", x, np.zeros(program.policy_size))
        return np.hstack([rows[:, each.hjb][:, each.state_weights] for each in program.players])

    def vanishes(values: Array, like: Array) -> bool:
        return bool((abs(values) <= 1e-10 * abs(like).max(axis=0)).all())

    plain_rates, plain_costs, linear = rates(offsets), costs(offsets), []
    with np.errstate(invalid="ignore"):
        for step in np.diag(sides / 3):
            slopes = rates(offsets + step) - plain_rates
            bends = costs(offsets + step) + costs(offsets - step) - 2 * plain_costs
            linear.append(
                vanishes(slopes - slopes[0], plain_rates)
                and vanishes(bends - bends[0], plain_costs)
            )
        odd = vanishes(rates(-offsets, -1) + plain_rates, plain_rates)
        return ~np.array(linear), odd and vanishes(costs(-offsets, -1) - plain_costs, plain_costs)
