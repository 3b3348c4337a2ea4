"""The rows at which players with a declared sample time chose their controls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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


def misses_updates(channels: Channels, seconds: float) -> bool:
    """Whether the log is slower than the players, and its rows fall between their updates."""
    holds = channels.step / seconds if seconds and channels.t is not None else 1.0
    return holds > 1 and abs(holds - round(holds)) > 0.02


@dataclass(frozen=True)
class Sampling:
    """When the controls are updated. All players share it."""

    seconds: float
    #: The rows of a hold, if the log follows the players' clock, jitter and all; otherwise 0.
    rows: int = 0
    #: The seconds by which holds begin sooner than the jumps tell.
    head_start: float = 0.0

    @classmethod
    def of(cls, channels: Channels, seconds: float, seen: Sequence[float] = ()) -> "Sampling":
        """Of the declared period, whole rows and the ``seen`` ones, that which the jumps follow."""
        period = rows_per_hold(channels, seconds)
        whole = cls(seconds, round(period))
        agree = all(abs(each - period) < 0.01 for each in (whole.rows, *seen))
        if agree and not _skips_rows(channels):
            return whole
        options = [whole] if abs(whole.rows / period - 1) < ALIKE / 4 else []
        options += [cls(seconds), *(cls(each * channels.step) for each in seen)]
        jumps = _jumps(channels)
        scores = [(jumps - jumps.mean())[each.updates(channels)[0]].sum() for each in options]
        return options[int(np.argmax(np.array(scores) >= max(scores) - 0.01 * abs(max(scores))))]

    def updates(self, channels: Channels) -> tuple[Flags, Array]:
        """The first row of each hold, and the seconds by which each row follows its hold's start.

        Each stretch has the phase at which the controls jump most.
        """
        ages = channels.ages
        if self.rows == 1 or channels.t is None:
            return np.ones(len(ages), bool), np.zeros(len(ages))
        turns, count = ages / (self.rows or 1), self.rows
        if not self.rows:
            turns = (channels.t - channels.t[channels.first]) / self.seconds
            count = int(np.clip(_FINE * self.seconds / channels.step, 1, _MOST_PHASES))
        # A row's jump counts for all the phases since the row before.
        stretch = np.cumsum(channels.cuts) - 1
        ends, jumps = np.floor(turns * count + 1e-6).astype(np.intp), _jumps(channels)
        spans = np.clip(np.diff(ends, prepend=0), 0, count)
        edges, starts = np.zeros((stretch[-1] + 1, 2 * count + 1)), (ends - spans + 1) % count
        np.add.at(edges, (stretch, starts), jumps)
        np.add.at(edges, (stretch, starts + spans), -jumps)
        totals = np.cumsum(edges, axis=1)[:, :-1].reshape(len(edges), 2, count).sum(axis=1)
        # Of phases that fit alike, the latest needs no interpolation.
        best = totals >= totals.max(axis=1, keepdims=True) * (1 - 1e-9)
        phases = np.argmax(best & ~np.roll(best, -1, axis=1), axis=1)[stretch]
        holds = (ends - phases) // count
        updated = np.where(channels.cuts, phases == 0, holds != (ends - spans - phases) // count)
        late = (turns - holds - phases / count) * self.seconds * (not self.rows)
        return updated, late + self.head_start

    def shows_in(self, channels: Channels) -> bool:
        """Whether the controls move more at the updates than elsewhere, as held ones do."""
        steps, inside = abs(np.diff(channels.u, axis=0)), ~channels.cuts[1:]
        updated = self.updates(channels)[0][1:]
        there, elsewhere = (steps[inside & (updated == each)] for each in (True, False))
        return not (len(there) and len(elsewhere)) or bool(
            (there.mean(axis=0) > 1.1 * elsewhere.mean(axis=0)).any()
        )

    def with_head_start(self, system: System, channels: Channels) -> "Sampling":
        """A log on its own clock shows a jump up to a row late; the motion shows when it acted."""
        updated, late = self.updates(channels)
        at = np.flatnonzero(updated & ~channels.cuts)
        if updated.all() or len(at) < 2 or channels.t is None or system.program.discrete:
            return self
        x, u, spans = channels.x, self.held(channels).u, channels.t[at] - channels.t[at - 1]
        middle, sizes = (x[at] + x[at - 1]) / 2, nonzero(channels.states.std(axis=0))
        before = system.rates(middle, u[at - 1])
        kick = (system.rates(middle, u[at]) - before) / sizes
        moved = channels.states[at] - channels.states[at - 1] - before * spans[:, None]
        left, energy = moved / sizes - kick * late[at, None], np.square(kick).sum() or 1
        found = (left * kick).sum() / energy
        error = np.linalg.norm(((left - found * kick) * kick).sum(axis=1)) / energy
        if abs(found) <= critical_norm(np.array([[error]]), len(at) - 1):
            return self
        return replace(self, head_start=float(np.clip(found, -late[at].min(), channels.step)))

    def held(self, channels: Channels) -> Channels:
        """Only the first row of each hold stays usable, and the controls are their holds' means."""
        updated, _ = self.updates(channels)
        if updated.all():
            return channels
        u = np.column_stack(
            [hold.held_means(channels, k, updated) for k in range(channels.u.shape[1])]
        )
        return replace(channels, u=u, usable=channels.usable & updated[:, None])

    def at_updates(self, channels: Channels) -> Channels:
        """With the states as they were at the start of each hold, which may lie between rows."""
        _, late = self.updates(channels)
        if not late.any():
            return channels
        place, within = channels.place_after(-late)
        return replace(
            channels, x=channels.at(channels.x, place), usable=channels.usable & within[:, None]
        )


def one_row_for_each(channels: Channels, seconds: float) -> Channels:
    """The recording as the players' own clock would have logged it."""
    sampling = Sampling.of(channels, seconds)
    updated, late = sampling.updates(channels)
    if updated.all() or not updated.any() or channels.t is None:
        return channels
    x, u = sampling.at_updates(channels).x[updated], sampling.held(channels).u[updated]
    cuts, new_run = (
        np.diff(np.cumsum(each)[updated], prepend=0) > 0
        for each in (channels.cuts, channels.new_run)
    )
    t, usable = (channels.t - late)[updated], channels.usable[updated]
    return Channels(x, u, t, cuts, new_run, usable, channels.signal_count, x[:, :0])


def _skips_rows(channels: Channels) -> bool:
    steps = np.zeros(0) if channels.t is None else np.diff(channels.t)[~channels.cuts[1:]]
    return bool((steps > 1.5 * channels.step).any())


def _jumps(channels: Channels) -> Array:
    steps = np.diff(channels.u, axis=0, prepend=channels.u[:1]) * ~channels.cuts[:, None]
    return np.asarray(np.square(steps / nonzero(rms(steps, axis=0))).sum(axis=1))
