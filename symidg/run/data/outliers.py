"""Values that no sensor meant: glitches, and repeats of a sensor that has frozen."""

from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array, Flags, median, rows_at
from symidg.emit.learner_layout import DOUBLE
from symidg.run.data.channels import ROUNDING, Channels, resolution

#: The rows on either side that give a value's median, and the usual step there.
_NEAR, _AROUND = 3, 10
_LONGEST_BURST = 16


@dataclass(frozen=True, eq=False)
class Sensors:
    """What is usual for each channel."""

    #: The median step from row to row, and a small one.
    usual_step: Array
    resolution: Array
    #: The least step of all. A channel that is rounded has none below its quantum.
    least_step: Array
    #: The resolution of the channels that often repeat a value, as rounded ones do; else 0.
    quanta: Array
    #: For each state, the least step that can be a reset.
    least_reset: Array
    #: The usual range of a stretch's rows 2 to 4, which is large in a loop that settles in a few
    #: rows. The first row may be a logger's fault.
    early_step: Array

    @classmethod
    def of(cls, channels: Channels) -> "Sensors":
        values = channels.values
        steps = abs(rows_at(np.diff(values, axis=0), np.flatnonzero(~channels.cuts[1:])))
        small = resolution(steps)
        usual = median(steps.T) if len(steps) else small
        quanta = small * ((steps == 0).sum(axis=0) > len(steps) / 10)
        fourths = np.flatnonzero(channels.ages == 3)
        early = 0 * usual
        if len(fourths) > 2:
            early = median(np.ptp([values[fourths - back] for back in range(3)], axis=0).T)
        return cls(usual, small, resolution(steps, 0), quanta, channels.least_reset, early)

    @property
    def least_glitch(self) -> Array:
        return DOUBLE.glitch * np.maximum(self.usual_step, self.resolution)

    def bounds(self, moving: Flags) -> Array:
        """For each channel, the least steps of a glitch, a reset and the end of a freeze."""
        found = np.full((len(self.resolution), 3), np.inf)
        found[:, 0] = self.least_glitch
        found[: len(self.least_reset), 1] = self.least_reset
        found[np.flatnonzero(moving), 2] = ROUNDING * self.least_step[np.flatnonzero(moving)]
        return found

    def beyond_rounding(self, steps: Array, channel: int) -> Flags:
        return np.asarray(abs(steps) > ROUNDING * self.resolution[channel])

    def glitches(self, channels: Channels) -> Flags:
        """Isolated values (rows, channels) far from the median round them: a Hampel filter."""
        values, found = channels.values, np.zeros((len(channels.x), len(self.resolution)), bool)
        large = abs(np.diff(values, axis=0)) > self.least_glitch
        found[:-1] = large
        found[1:] |= large
        row, column = np.divmod(np.flatnonzero(found), found.shape[1])
        first, last = channels.first[row, None], channels.last[row, None]
        # Neighbours are mirrored at a stretch's ends.
        at = first + abs(row[:, None] + np.arange(-_AROUND, _AROUND + 1) - first)
        around = values[np.maximum(last - abs(last - at), first), column[:, None]]
        near = np.sort(around[:, _AROUND - _NEAR : _AROUND + _NEAR + 1], axis=1)
        usual = np.sort(abs(np.diff(around)), axis=1)[:, round(1.3 * _AROUND)]
        # On coarse samples a quick motion is a peak too, but one with shoulders.
        usual = np.maximum(usual, near[:, _NEAR + 1] - near[:, _NEAR - 1])
        usual = np.maximum(usual, self.early_step[column] * (row - first[:, 0] < _NEAR))
        bend = abs(around[:, _AROUND + 1 : _AROUND + 4] @ [1, -2, 1])
        usual = np.maximum(usual, bend * (row == first[:, 0]))
        away = abs(values[row, column] - near[:, _NEAR])
        far = away > np.maximum(DOUBLE.glitch * usual, self.least_glitch[column])
        found[row, column] = far & (last - first > 2 * _NEAR)[:, 0]
        return found

    def bursts(self, channels: Channels) -> Flags:
        """A few values (rows, channels) between jumps of a state that no control follows."""
        values, found = channels.values, np.zeros((len(channels.x), len(self.resolution)), bool)
        bounds = self.least_glitch
        steps = abs(np.diff(values, axis=0, prepend=values[:1])) * ~channels.cuts[:, None]
        for state, least in enumerate(self.least_reset):
            own = np.append(steps[:, state], 0)
            jumps = np.flatnonzero(own > max(least, bounds[state]))
            apart = (np.diff(jumps) > _LONGEST_BURST) | (np.diff(channels.first[jumps]) != 0)
            for group in np.split(jumps, np.flatnonzero(apart) + 1) if len(jumps) else ():
                first, last, most = group[0], group[-1], own[group].max()
                begin, end = channels.first[first], channels.last[first] + 1
                controls = np.s_[group[own[group].argmax()], channels.x.shape[1] :]
                early = self.early_step[state] * (first - begin <= _NEAR)
                sudden = max(own[first - 1], own[last + 1], early) * DOUBLE.glitch < most
                if not sudden or (steps[controls] > bounds[controls[1]]).any():
                    continue
                # If it does not come back, the burst is the short end of its stretch.
                if abs(values[last, state] - values[first - 1, state]) > most / 4:
                    first, last = (begin, last) if last - begin < end - first else (first, end)
                found[first:last, state] = last - first <= min(_LONGEST_BURST, (end - begin) / 4)
        return found

    def frozen(self, channels: Channels, moving: Flags) -> Flags:
        """Repeats (rows, channels) of a ``moving`` state, that end in a jump."""
        values, found = channels.values, np.zeros((len(channels.x), len(self.resolution)), bool)
        for state in np.flatnonzero(moving).tolist():
            steps = np.diff(values[:, state], prepend=values[0, state])
            if (fresh := (steps != 0) | channels.cuts).all():
                continue
            starts = np.flatnonzero(fresh)
            cut = channels.cuts[starts]
            clear = (abs(steps[starts]) > ROUNDING * self.least_step[state]) & ~cut
            clear_after, cut_after = np.append(clear[1:], False), np.append(cut[1:], True)
            # A stretch that begins with zeros is at rest.
            stuck = clear_after & ~(cut & (values[starts, state] == 0)) | clear & cut_after
            # A sensor that drops out jumps to the value that it then repeats.
            earlier = abs(steps[starts - 1])
            drops = (abs(steps[starts]) > DOUBLE.glitch * earlier) & (earlier > 0) & ~cut
            drops &= np.diff(starts, append=len(steps)) > 1
            found[:, state] = ~fresh & stuck[np.cumsum(fresh) - 1]
            found[starts[stuck & drops], state] = True
        return found


def without(channels: Channels, faulty: Flags) -> Channels:
    """The rows with ``faulty`` values become unusable, and those values are interpolated.

    That is near the truth only between two sound rows. Any other such row is cut out of its
    stretch, since it would pass for a fault of the dynamics or of their timing.
    """
    if not faulty.any():
        return channels
    values, rows, guessed = channels.values, channels.rows, np.zeros(len(faulty), bool)
    for column in np.flatnonzero(faulty.any(axis=0)):
        bad, sound = faulty[:, column], rows[~faulty[:, column]]
        after = np.minimum(np.searchsorted(sound, rows[bad]), len(sound) - 1)
        before, after = sound[np.maximum(after - 1, 0)], sound[after]
        inside = np.where(before < channels.first[bad], after, rows[bad])
        inside = np.where(after > channels.last[bad], before, inside)
        guessed[bad] |= (after - before != 2) | (inside != rows[bad])
        values[bad, column] = np.interp(inside, sound, values[sound, column])
    states = channels.x.shape[1]
    usable = ~(faulty[:, :states].any(axis=1, keepdims=True) | faulty[:, states:])
    cuts = channels.cuts | guessed | np.append(False, guessed[:-1])
    return replace(channels.with_values(values, usable), cuts=cuts, derived={})
