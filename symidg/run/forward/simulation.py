"""Integrate the closed loop with error control, many runs at a time."""

import warnings
from collections.abc import Sequence

import numpy as np

from symidg.arrays import Array
from symidg.build.enriched import Enriched
from symidg.build.system import System
from symidg.errors import SolveError
from symidg.run.costs import Reaction
from symidg.run.data.saturation import limits
from symidg.run.forward.sampled import hold_through
from symidg.run.forward.stepping import Course, step_through

_TOLERANCE = 1e-12
#: Runs that are integrated as one system share its steps, and each kernel call.
_BATCH = 16


def simulate(
    system: System, policy_weights: Array, reaction: Reaction, courses: Sequence[Course]
) -> list[tuple[Array, Array]]:
    """For each course, the states and the limited controls at its times, which never step back."""
    if system.program.reacts or system.program.sample_time:
        run = hold_through if system.program.sample_time else step_through
        runs = run(system, policy_weights, reaction, courses)
        for course, (x, _) in zip(courses, runs, strict=True):
            if not np.isfinite(x).all():
                raise _lost(course.start)
        return runs
    starts, times = [each.start for each in courses], [each.t for each in courses]
    low, high = limits(system)
    runs = []
    for first in range(0, len(starts), _BATCH):
        batch = slice(first, first + _BATCH)
        elapsed = [t - t[0] for t in times[batch]]
        for x in _integrate_together(system, policy_weights, np.array(starts[batch]), elapsed):
            runs.append((x, np.clip(system("policy", x, policy_weights), low, high)))
    return runs


def _integrate_together(
    system: System, policy_weights: Array, starts: Array, times: Sequence[Array]
) -> list[Array]:
    from symidg.run.forward.lsoda import ODEintWarning, odeint  # SciPy is slow to load

    count, states = starts.shape
    ends = np.array([t[-1] for t in times])
    # Times that differ only by rounding are one time to the integrator.
    tick = 1e-13 * (ends.max() or 1)
    ticks = [np.round(t / tick) for t in times]
    shared = np.unique(np.concatenate(ticks))

    def rate(flat: Array, _: float) -> Array:
        return system("closed_loop", flat.reshape(count, states), policy_weights).ravel()

    # Tables are slow to evaluate, and their policies no more exact than this.
    tolerance, most = (1e-9, 2000) if isinstance(system, Enriched) else (_TOLERANCE, 100_000)
    size = abs(starts - system.equilibrium).max() or 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        # LSODA switches method where the loop is stiff; the runs make its Jacobian banded.
        flat, report = odeint(
            rate,
            starts.ravel(),
            shared * tick,
            rtol=tolerance,
            atol=tolerance * 0.1 * size,
            ml=states - 1,
            mu=states - 1,
            mxstep=most,
            full_output=True,
        )
    if len(shared) == 1 or ("successful" in report["message"] and np.isfinite(flat).all()):
        x = flat.reshape(len(shared), count, states)
        return [x[np.searchsorted(shared, at), run] for run, at in enumerate(ticks)]
    if count == 1:
        raise _lost(starts[0])
    # One run may have failed after its own end, or may have spoiled the others.
    alone = zip(starts[:, None], times, strict=True)
    return [_integrate_together(system, policy_weights, start, [t])[0] for start, t in alone]


def _lost(start: Array) -> SolveError:
    return SolveError(
        f"The closed loop cannot be followed from x = {start}: it diverges, chatters, or leaves "
        "the states on which the game is defined. Start nearer to the equilibrium, or solve the "
        "game on a domain that holds the run."
    )
