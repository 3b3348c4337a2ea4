"""Run players that act in discrete time, on linear dynamics."""

from collections.abc import Sequence

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.derive.discretise import hold_integral
from symidg.run.costs import Reaction
from symidg.run.data.saturation import limits
from symidg.run.forward.stepping import Course, interpolated, side_by_side

#: Uneven times are placed within a hold to this share of it.
_FINEST = 1 / 4096


def hold_through(
    system: System, policy_weights: Array, reaction: Reaction, courses: Sequence[Course]
) -> list[tuple[Array, Array]]:
    """The first update is at each course's first time, and delays are whole sample times."""
    if not courses:
        return []
    period = system.program.sample_time
    late = np.round(reaction.by_control(system.program) / period).astype(int)
    elapsed = [(course.t - course.t[0]) / period for course in courses]
    known = []
    for course, at in zip(courses, elapsed, strict=True):
        rows = np.interp(np.arange(int(at[-1] + 1e-6) + 1), at, np.arange(len(at)))
        known.append(
            [interpolated(each, rows) for each in (course.signals, course.fed(system, reaction))]
        )
    signals, fed = map(side_by_side, zip(*known, strict=True))
    states, rates = np.empty((2, len(fed), len(courses), len(system.equilibrium)))
    asked, applied = np.empty((2, *fed.shape))
    x, whole, controls = (
        np.array([each.start for each in courses]),
        _integrals(system, np.ones(1))[0],
        np.arange(len(late)),
    )
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(len(fed)):
            inputs = np.hstack([x, signals[k]])
            asked[k] = system("policy", inputs, policy_weights) + fed[k]
            applied[k] = np.clip(asked[np.maximum(k - late, 0), :, controls].T, *limits(system))
            states[k], rates[k] = x, system.rates(inputs, applied[k])
            x = x + rates[k] @ whole.T
        runs = []
        for run, at in enumerate(elapsed):
            last = (at + 1e-6).astype(int)
            shares = np.maximum(at - last, 0).round(11)
            if len(np.unique(shares)) > 1 / _FINEST:
                shares = np.round(shares / _FINEST) * _FINEST
            distinct, which = np.unique(shares, return_inverse=True)
            moved = np.einsum("kij,kj->ki", _integrals(system, distinct)[which], rates[last, run])
            runs.append((states[last, run] + moved, applied[last, run]))
    return runs


def _integrals(system: System, shares: Array) -> Array:
    """What takes the rates at an update to the motion over these shares of a hold.

    Dynamics in discrete time tell nothing between their samples, so that is a straight line.
    """
    a = system.linearisation.state_matrix * (not system.program.discrete)
    return hold_integral(a, shares * system.program.sample_time)
