"""Collocation points, where the HJB equation is imposed, and the policy terms there."""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from symidg.arrays import Array, Flags, as_floats, check_channels, frozen, nonzero, rms
from symidg.build.system import System
from symidg.emit.learner_layout import DOUBLE
from symidg.errors import InputError, SymidgWarning
from symidg.run.linear import whitener

#: The most numbers that the HJB rows of all probing states may hold (800 MB).
_MOST_ENTRIES = 10**8
_MOST_PROBES = 10**6
#: Of points near the data, relative to each state's RMS. It pins the value's slope across a run.
_SCATTER = 0.2


def extent_of(system: System, x: Array) -> Array:
    """The least and the greatest states and signals, with a moving equilibrium held still."""
    if system.program.signals:
        x = system.centre + system.deviations(x)
    return np.array([x.min(axis=0), x.max(axis=0)])


def domain_box(system: System, extent: Array | None = None) -> Array:
    """The domain (2, states and signals): as declared, or round ``extent`` and the equilibrium."""
    centre, count = system.centre, len(system.equilibrium)
    low, high = (centre, centre) if extent is None else system.extended(extent)
    box = np.array([np.minimum(low, centre), np.maximum(high, centre)])
    width = (box[1] - box[0])[:count]
    # A state that never moved still needs room, or nothing would show that it was not seen.
    still = np.flatnonzero(width <= DOUBLE.still * width.max())
    box[:, still] += np.array([[-1], [1]]) * (width.max() / 2 or 1)
    if extent is None:
        box[:, count:] += [[-1], [1]]
    for state, side in enumerate(system.program.domain):
        if side is not None:
            box[:, state] = side
    return np.where(system.ranging, box, centre)


def quasi_random(system: System, box: Array, count: int | None = None) -> Array:
    """Sobol points of the box; by default, several for each weight, up to a point."""
    if count is None:
        widest = max(player.size for player in system.program.players)
        count = max(512, min(4 * widest, widest + 600))
    _check_count(system, count, f"{count} probing states")
    x = box[0] + _unit_points(count, box.shape[1]) * (box[1] - box[0])
    return system.displaced(x - system.centre) if system.program.signals else x


def grid(system: System, box: Array, steps: int) -> Array:
    """A full grid of the box, with ``steps`` points along each state."""
    states = box.shape[1]
    _check_count(system, steps**states, f"A grid of {steps} points in each of {states} states")
    axes = np.linspace(box[0], box[1], steps).T
    x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, states)
    return system.displaced(x - system.centre) if system.program.signals else x


def given(system: System, states: ArrayLike) -> Array:
    """The user's own probing states."""
    x = as_floats(states, "probes")
    if not x.ndim:
        raise InputError(f"probes must be a whole number or an array of states, not {states!r}.")
    x = system.extended(x) if x.ndim == 2 else x
    check_channels(x, system.program.input_names, "probes")
    _check_count(system, len(x), f"{len(x)} probing states")
    offsets, count = np.nan_to_num(system.offsets(x), posinf=0, neginf=0), len(system.equilibrium)
    if (spanned := whitener(offsets).shape[1]) < count:
        warnings.warn(
            f"The probes span only {spanned} of the {count} directions of the state, so the costs "
            "and findings may be wrong. Scatter them in all directions, or leave probes out.",
            SymidgWarning,
            stacklevel=5,  # the caller of identify
        )
    return x


def near(system: System, states: Array, terms: int) -> Array:
    """Enough points for a basis of so many ``terms``, scattered closely round some ``states``.

    Those are drawn by their distance from the equilibrium, so that a long rest takes few.
    """
    from scipy.special import ndtri

    count, offsets = max(1024, 4 * terms), system.deviations(states) * system.ranging
    distances = np.cumsum(np.linalg.norm(offsets / nonzero(rms(offsets, axis=0)), axis=1))
    chosen = offsets[np.searchsorted(distances, (np.arange(count) + 0.5) * distances[-1] / count)]
    draws = ndtri(np.clip(_unit_points(count, len(system.centre)), 0.01, 0.99))
    return system.displaced(chosen + _SCATTER * draws * rms(chosen, axis=0))


def _check_count(system: System, count: int, what: str) -> None:
    widest = max(player.size for player in system.program.players)
    most = min(_MOST_PROBES, _MOST_ENTRIES // system.signature("hjb_rows")[1])
    if not widest <= count <= most:
        raise InputError(
            f"{what} cannot be used: this game takes from {widest} to {most} probing states. "
            "The default, quasi-random points of the domain, suits any number of states."
        )


@lru_cache(maxsize=16)
def _unit_points(count: int, states: int) -> Array:
    from scipy.stats import qmc

    sequence = qmc.Sobol(states, seed=np.random.default_rng(0))
    points = sequence.random_base2((count - 1).bit_length())[:count]
    return frozen(np.asfortranarray(points))  # NumPy is slow along short rows


@dataclass(frozen=True, eq=False)
class Collocation:
    """States of the domain at which the game is defined."""

    system: System
    box: Array
    x: Array

    @classmethod
    def round(cls, system: System, extent: Array) -> "Collocation":
        """The default points for data of this extent."""
        if system.program.signals or None in system.program.domain:
            return cls.of(system, domain_box(system, extent))
        return cls._declared(system)

    @classmethod
    @lru_cache(maxsize=2)
    def _declared(cls, system: System) -> "Collocation":
        """These depend on no data, so what is found of them serves the next recording too."""
        return cls.of(system, domain_box(system))

    @classmethod
    def of(cls, system: System, box: Array, x: Array | None = None) -> "Collocation":
        x = quasi_random(system, box) if x is None else x
        rows = system("hjb_rows", x, np.ones(system.program.policy_size))
        defined = (abs(rows) < DOUBLE.largest).all(axis=1)  # their squares have to be finite too
        if defined.sum() < max(len(x) / 10, max(each.size for each in system.program.players)):
            raise InputError(
                "The game is not finite or overflows at most probing states, such as "
                f"{x[~defined][0]}. Check its parameters and the data's outliers, or declare a "
                "domain on which the dynamics and bases are defined."
            )
        return cls(system, box, x if defined.all() else x[defined])

    @cached_property
    def policy_rows(self) -> Array:
        return self.system("policy_rows", self.x)

    @cached_property
    def whiteners(self) -> list[Array]:
        """For each control, policy weights (terms, structural rank) that are orthonormal here."""
        rows = self.policy_rows / np.sqrt(len(self.x))
        return [whitener(rows[:, control.policy]) for control in self.system.program.controls]

    def nearest_weights(self, control: int, values: Array) -> Array:
        """Of a control's terms, for each column of ``values`` at the points."""
        white, rows = (
            self.whiteners[control],
            self.policy_rows[:, self.system.program.controls[control].policy],
        )
        return white @ ((rows @ white).T @ values) / len(self.x)

    def responses(self, policy: Array) -> list[Array]:
        """For each control, what turns weights into its own weight times its best policy weights.

        Those are its player's mixed and value weights. Where dH/du holds controls in other ways
        than through that own weight, they follow the ``policy``.
        """
        return self._responses_to(policy) if self.system.program.coupled else self._responses

    @cached_property
    def _responses(self) -> list[Array]:
        program = self.system.program
        if all(
            len(c.columns) == len(program.players[c.player].value_basis) for c in program.controls
        ):
            return [np.eye(len(control.columns)) for control in program.controls]
        return self._responses_to(np.zeros(program.policy_size))

    def _responses_to(self, policy: Array) -> list[Array]:
        program, responses = self.system.program, []
        slopes = self.system("stationarity_rows", self.x, policy)
        for index, control in enumerate(program.controls):
            response = self.nearest_weights(index, -0.5 * slopes[:, control.stationarity][:, 1:])
            if not program.sample_time:  # known exactly
                places = program.players[control.player].mixed + np.array(control.columns)
                response[:, places] = np.eye(len(response), len(places))
            responses.append(response)
        return responses

    @cached_property
    def offsets(self) -> Array:
        return self.system.offsets(self.x)

    @cached_property
    def linear_terms(self) -> Flags:
        """For each policy term, whether it is linear in the offsets."""
        with np.errstate(invalid="ignore"):  # a term need not have a slope at the equilibrium
            tangents = self.offsets @ self.system.linearisation.policy_slopes.T
            misses = abs(tangents - self.policy_rows).max(axis=0)
        return np.asarray(misses <= 1e-12 * abs(self.policy_rows).max(axis=0))

    @cached_property
    def term_sizes(self) -> Array:
        """The RMS of each policy term."""
        return rms(self.policy_rows, axis=0)

    @cached_property
    def reach(self) -> Array:
        """How far each state typically is from the equilibrium."""
        return nonzero(rms(self.offsets, axis=0))
