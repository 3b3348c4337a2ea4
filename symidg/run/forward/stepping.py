"""Step the closed loop through signals, delays and feedforward, many runs at a time."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.run.costs import Reaction
from symidg.run.data.channels import Channels
from symidg.run.data.reaction import feedforward_terms
from symidg.run.data.recording import Piece
from symidg.run.data.saturation import limits
from symidg.run.policy.description import gains

#: A Runge-Kutta step lasts at most this share of the fastest time constant, within the most steps.
_OF_FASTEST, _MOST_SUBSTEPS = 0.15, 64


class Course(NamedTuple):
    """A run to be made."""

    start: Array
    t: Array
    #: (times, signals).
    signals: Array
    #: Controls (times, controls) that stand in for a player's until its delay has passed.
    u: Array | None = None

    def fed(self, system: System, reaction: Reaction) -> Array:
        """The feedforward (times, controls). Beyond the last time, signals stay as they are."""
        piece = Piece(self.signals, np.empty((len(self.t), 0)), self.t)
        terms, _ = feedforward_terms(system, Channels.of([piece], len(system.nominal)))
        return terms @ reaction.feedforward


def step_through(
    system: System, policy_weights: Array, reaction: Reaction, courses: Sequence[Course]
) -> list[tuple[Array, Array]]:
    """The states and controls of each course; not finite where the loop diverges.

    Between their samples, signals and past controls are straight lines.
    """
    if not courses:
        return []
    delays, (low, high) = reaction.by_control(system.program), limits(system)
    substeps = _substeps(system, policy_weights, courses)
    grids = [_Grid.of(system, reaction, course, substeps) for course in courses]
    # Arrays are (points, runs, ...), with a point at each end and in the middle of every step.
    t, signals, fed, early, place = map(side_by_side, zip(*grids, strict=True))
    count = len(t)
    runs, controls = np.ogrid[: len(courses), : len(delays)]
    states, (asked, applied) = (
        np.empty((*t.shape, len(system.equilibrium))),
        np.zeros((2, *fed.shape)),
    )
    before, part = (place // 2 * 2).astype(np.intp), place % 2 / 2

    def rate(x: Array, at: int, step: int) -> Array:
        """``step`` is the last point at which the state is settled."""
        inputs = np.hstack([x, signals[at]])
        u = now = system("policy", inputs, policy_weights) + fed[at]
        if at == step:
            asked[at] = now
        if delays.any():
            # A delay shorter than the step lies between the step's start and this stage.
            within = before[at] >= step
            first = asked[np.minimum(before[at], step), runs, controls]
            last = np.where(within, now, asked[np.minimum(before[at] + 2, step), runs, controls])
            share = np.where(within, (place[at] - step) / max(at - step, 1), part[at])
            u = np.where(np.isnan(early[at]), first + share * (last - first), early[at])
        applied[at] = np.clip(u, low, high)
        return system.rates(inputs, applied[at])

    states[0] = [course.start for course in courses]
    with np.errstate(over="ignore", invalid="ignore"):
        for at in range(0, count - 1, 2):
            x, h = states[at], (t[at + 2] - t[at])[:, None]
            k1 = rate(x, at, at)
            k2 = rate(x + h / 2 * k1, at + 1, at)
            k3 = rate(x + h / 2 * k2, at + 1, at)
            states[at + 2] = x + h / 6 * (k1 + 2 * (k2 + k3) + rate(x + h * k3, at + 2, at))
        rate(states[-1], count - 1, count - 1)
    logged = [slice(0, len(grid.t), 2 * substeps) for grid in grids]
    return [(states[rows, run], applied[rows, run]) for run, rows in enumerate(logged)]


class _Grid(NamedTuple):
    """One course at the points where the dynamics are evaluated."""

    t: Array
    signals: Array
    #: The feedforward of each control, and its given value; NaN once its delay has passed.
    fed: Array
    early: Array
    #: For each control, the point (with a fraction) whose policy reaches the plant here.
    place: Array

    @classmethod
    def of(cls, system: System, reaction: Reaction, course: Course, substeps: int) -> "_Grid":
        rows, delays = np.arange(len(course.t)), reaction.by_control(system.program)
        points = np.arange(2 * substeps * rows[-1] + 1)

        refined = partial(interpolated, rows=points / (2 * substeps))
        t = refined(course.t[:, None] - course.t[0])
        early = np.full((len(points), len(delays)), np.nan)
        if course.u is not None:
            early = np.where(t < delays, refined(course.u), np.nan)
        place = np.interp(t - delays, t[:, 0], points)
        return cls(
            t[:, 0], refined(course.signals), refined(course.fed(system, reaction)), early, place
        )


def interpolated(values: Array, rows: Array) -> Array:
    """At fractional rows."""
    columns = [np.interp(rows, np.arange(len(values)), each) for each in values.T]
    return np.reshape(columns, (-1, len(rows))).T


def side_by_side(runs: Sequence[Array]) -> Array:
    """(rows, runs, ...); a short run repeats its last row."""
    rows = np.arange(max(map(len, runs)))
    return np.stack([each[np.minimum(rows, len(each) - 1)] for each in runs], axis=1)


def _substeps(system: System, policy_weights: Array, courses: Sequence[Course]) -> int:
    near = system.linearisation
    loops = near.state_matrix, near.state_matrix - near.input_matrix @ gains(system, policy_weights)
    fastest = max(
        abs(np.linalg.eigvals(np.nan_to_num(each, posinf=0, neginf=0))).max() for each in loops
    )
    longest = max(np.diff(course.t).max(initial=0) for course in courses)
    return int(np.clip(np.ceil(longest * fastest / _OF_FASTEST), 1, _MOST_SUBSTEPS))
