"""The rows at which players with a declared sample time chose their controls."""

from dataclasses import replace

import numpy as np

from symidg.arrays import Array, Flags, nonzero, rms
from symidg.build.system import System
from symidg.run.data import hold
from symidg.run.data.channels import Channels
from symidg.run.uncertainty import critical_norm

#: Periods that differ by less than this share are the same one.
ALIKE = 0.25
#: The phase is found to this share of a row, in at most so many steps.
_FINE, _MOST_PHASES = 16, 4096


def rows_per_hold(channels: Channels, seconds: float) -> float:
    """1 for data without times, and for a log that is no faster than the players."""
    rows = 1.0 if channels.t is None else seconds / channels.step
    return rows if rows > 1.02 else 1.0


def updates(channels: Channels, seconds: float) -> tuple[Flags, Array]:
    """The first row of each hold, and the seconds by which each row follows its hold's start.

    Each stretch has the phase at which the controls jump most. All players share it.
    """
    period, ages = rows_per_hold(channels, seconds), channels.rows - channels.first
    if period == 1 or channels.t is None:
        return np.ones(len(ages), bool), np.zeros(len(ages))
    if abs(period - round(period)) < 0.01:  # the log follows the players' clock, jitter and all
        turns, count = ages / round(period), round(period)
    else:
        turns, count = (
            (channels.t - channels.t[channels.first]) / seconds,
            min(int(_FINE * period), _MOST_PHASES),
        )
    steps = np.diff(channels.u, axis=0, prepend=channels.u[:1]) * ~channels.cuts[:, None]
    jumps = np.square(steps / nonzero(rms(steps, axis=0))).sum(axis=1)

    # A row's jump counts for all the phases since the row before.
    stretch, ends = np.cumsum(channels.cuts) - 1, np.floor(turns * count + 1e-6).astype(np.intp)
    spans = np.clip(np.diff(ends, prepend=0), 0, count)
    edges, starts = np.zeros((stretch[-1] + 1, 2 * count + 1)), (ends - spans + 1) % count
    np.add.at(edges, (stretch, starts), jumps)
    np.add.at(edges, (stretch, starts + spans), -jumps)
    totals = np.cumsum(edges, axis=1)[:, :-1].reshape(len(edges), 2, count).sum(axis=1)
    # Of phases that fit alike, the latest needs no interpolation.
    best = totals >= totals.max(axis=1, keepdims=True) * (1 - 1e-9)
    phases = np.argmax(best & ~np.roll(best, -1, axis=1), axis=1)[stretch]
    holds = (ends - phases) // count
    updated = np.where(channels.cuts, phases == 0, np.diff(holds, prepend=0) != 0)
    return updated, (turns - holds - phases / count) * seconds * (count != round(period))


def jumps_at(channels: Channels, updated: Flags) -> bool:
    """Whether the controls move more there than elsewhere, as held ones do."""
    steps, inside = abs(np.diff(channels.u, axis=0)), ~channels.cuts[1:]
    there, elsewhere = (steps[inside & (updated[1:] == each)] for each in (True, False))
    return not (len(there) and len(elsewhere)) or bool(
        (there.mean(axis=0) > 1.1 * elsewhere.mean(axis=0)).any()
    )


def held(channels: Channels, seconds: float) -> Channels:
    """Only the first row of each hold stays usable, and the controls are their holds' means."""
    updated, _ = updates(channels, seconds)
    if updated.all():
        return channels
    u = np.column_stack([hold.held_means(channels, each, updated) for each in channels.u.T])
    return replace(channels, u=u, usable=channels.usable & updated[:, None])


def head_start(system: System, channels: Channels, seconds: float) -> float:
    """The seconds by which holds begin sooner than the jumps tell; 0 unless that is significant.

    A log on a clock of its own shows a jump up to a row late, but the motion shows when it acted.
    """
    updated, late = updates(channels, seconds)
    at = np.flatnonzero(updated & ~channels.cuts)
    if updated.all() or len(at) < 2 or channels.t is None or system.program.discrete:
        return 0.0
    x, u, spans = channels.x, held(channels, seconds).u, channels.t[at] - channels.t[at - 1]
    middle, sizes = (x[at] + x[at - 1]) / 2, nonzero(channels.states.std(axis=0))
    before = system.rates(middle, u[at - 1])
    kick = (system.rates(middle, u[at]) - before) / sizes
    moved = channels.states[at] - channels.states[at - 1] - before * spans[:, None]
    left, energy = moved / sizes - kick * late[at, None], np.square(kick).sum() or 1
    found = (left * kick).sum() / energy
    error = np.linalg.norm(((left - found * kick) * kick).sum(axis=1)) / energy
    significant = abs(found) > critical_norm(np.array([[error]]), len(at) - 1)
    return float(np.clip(found, -late[at].min(), channels.step)) * bool(significant)


def at_updates(channels: Channels, seconds: float, sooner: float = 0.0) -> Channels:
    """With the states as they were at the start of each hold, which may lie between two rows."""
    late = updates(channels, seconds)[1] + sooner
    if not late.any():
        return channels
    place, within = channels.place_after(-late)
    return replace(
        channels, x=channels.at(channels.x, place), usable=channels.usable & within[:, None]
    )


def one_row_for_each(channels: Channels, seconds: float) -> Channels:
    """The recording as the players' own clock would have logged it."""
    updated, late = updates(channels, seconds)
    if updated.all() or not updated.any() or channels.t is None:
        return channels
    x, u = at_updates(channels, seconds).x, held(channels, seconds).u
    cuts, new_run = (
        np.diff(np.cumsum(each)[updated], prepend=0) > 0
        for each in (channels.cuts, channels.new_run)
    )
    t, usable = (channels.t - late)[updated], channels.usable[updated]
    x, u = x[updated], u[updated]
    return Channels(x, u, t, cuts, new_run, usable, channels.signal_count, x[:, :0])
