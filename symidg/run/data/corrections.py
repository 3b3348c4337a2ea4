"""Undo the faults of a log that can be nothing else, and say what was done."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array, Flags
from symidg.build.system import System
from symidg.run.costs import Reaction
from symidg.run.data import hold
from symidg.run.data.channels import GAP, Channels
from symidg.run.data.first_rows import FirstRows
from symidg.run.data.outliers import Sensors, without
from symidg.run.data.reaction import as_seen
from symidg.run.data.sample_time import Sampling
from symidg.run.data.saturation import Screen, has_limits
from symidg.run.data.timing import Lag
from symidg.run.data.unrecorded import reconstructed


@dataclass(frozen=True)
class Correction:
    """One thing that was done to one channel. It prints as a sentence.

    Attributes:
        kind: ``"glitch"``, ``"frozen"``, ``"hold"`` or ``"shift"``.
        channel: The state or the control.
        amount: For a glitch or a frozen sensor, the samples that were left out. For a hold, its
            period. For a shift, the time by which the channel was logged late.
        unit: Of the amount: ``"samples"`` or ``"s"``.
    """

    kind: str
    channel: str
    amount: float
    unit: str

    def __str__(self) -> str:
        amount = f"{self.amount:.0f}" if self.amount > 999 else f"{self.amount:.3g}"
        return {
            "glitch": f"{self.channel}: left out {amount} glitch(es).",
            "frozen": f"{self.channel}: left out {amount} frozen sample(s).",
            "hold": f"{self.channel}: held for {amount} {self.unit}; used where it was updated.",
            "shift": f"{self.channel}: logged {amount} {self.unit} late; shifted back.",
        }[self.kind]


@dataclass(frozen=True, eq=False)
class Corrector:
    """What is done to every piece of a recording."""

    #: None leaves all values in. ``moving`` tells the states that can freeze from constants.
    sensors: Sensors | None = None
    moving: Flags | None = None
    first_rows: FirstRows | None = None
    #: For each control, its period from ``find_hold``.
    holds: tuple[int, ...] = ()
    lags: tuple[Lag, ...] = ()
    screen: Screen | None = None
    #: For each player, in seconds; by default as declared.
    delays: Array | None = None
    #: The declared sample time, unless the controls are seen not to keep to it.
    sampling: Sampling | None = None

    def __call__(self, system: System, raw: Channels) -> tuple[Channels, Array]:
        """The corrected channels, and the counts of ``clean``."""
        channels, counts = self.clean(raw)
        return self.for_policy(system, self.align(system, channels.filled())), counts

    def clean(self, channels: Channels) -> tuple[Channels, Array]:
        """Without outliers, and how many values (2, channels) were glitches and were frozen."""
        counts = np.zeros((2, channels.x.shape[1] + channels.u.shape[1]))
        if self.sensors is not None and self.moving is not None:
            frozen = self.sensors.frozen(channels, self.moving)
            channels = without(channels, frozen)
            glitches = self.sensors.glitches(channels) | self.sensors.bursts(channels)
            if self.first_rows:
                glitches[channels.new_run, channels.x.shape[1] :] |= self.first_rows.idle
            channels, counts = (
                without(channels, glitches),
                np.sum([glitches > frozen, frozen], axis=1),
            )
        return channels.cut_at_resets(), counts

    def align(self, system: System, channels: Channels) -> Channels:
        """With all channels as they were at each row's time."""
        for lag in self.lags:
            channels = _shifted(channels, lag)
        channels = reconstructed(system, channels)
        if self.sampling:
            return self.sampling.held(channels)
        for control, period in enumerate(self.holds):
            if period:
                updated = hold.updates(channels, control, period)
                u, usable = channels.u.copy(), channels.usable.copy()
                u[:, control] = hold.held_means(channels, control, updated)
                usable[:, control] &= updated
                channels = replace(channels, u=u, usable=usable)
        return channels

    def for_policy(self, system: System, aligned: Channels) -> Channels:
        """With each control beside the states and signals from which it was computed."""
        held = (np.array(self.holds or 0) != 0) | bool(self.sampling)
        channels = as_seen(system, aligned, self.delays_of(system), held)
        if self.sampling:
            channels = self.sampling.at_updates(channels)
        return (self.screen or Screen.at_limits(system))(system, channels)

    def bounds(self, system: System) -> Array | None:
        """For the compiled pass: samples within these stay as they are. None if none would."""
        altered = self.lags or any(self.holds) or self.sampling or system.program.unrecorded
        if altered or has_limits(system) or self.sensors is None or self.moving is None:
            return None
        if self.first_rows and self.first_rows.idle.any():
            return None
        return np.append(self.sensors.bounds(self.moving), GAP)

    def delays_of(self, system: System) -> Array:
        return Reaction.declared(system.program).delays if self.delays is None else self.delays

    def periods(self, channels: Channels) -> Array:
        """For each control, the mean rows of a hold; 0 if there is none."""
        periods = np.array(self.holds or [0] * channels.u.shape[1], float)
        for control in np.flatnonzero(periods == hold.IRREGULAR).tolist():
            at = np.flatnonzero(hold.updates(channels, control, hold.IRREGULAR))
            gaps, within = np.diff(at), np.diff(channels.first[at]) == 0
            gaps = gaps[within] if within.any() else gaps
            periods[control] = gaps[gaps <= 2 * np.median(gaps)].mean()
        return periods

    def describe(self, system: System, channels: Channels, counts: Array) -> Iterator[Correction]:
        program, unit = system.program, "samples" if channels.t is None else "s"
        names = program.input_names + program.control_names
        for lag in self.lags:
            for channel in lag.channels:
                yield Correction("shift", names[channel], lag.rows * channels.step, unit)
        for name, period in zip(program.control_names, self.periods(channels), strict=True):
            if period:
                yield Correction("hold", name, float(period * channels.step), unit)
        for kind, found in zip(("glitch", "frozen"), counts, strict=True):
            for channel in np.flatnonzero(found).tolist():
                yield Correction(kind, names[channel], float(found[channel]), "samples")


def _shifted(channels: Channels, lag: Lag) -> Channels:
    values, usable, states = channels.values, channels.usable, channels.x.shape[1]
    values[:, lag.channels] = channels.later(values[:, lag.channels], lag.rows)
    known = (channels.rows + lag.rows <= channels.last)[:, None]
    if lag.channels[0] < states:
        # A speed's first values were made from positions that are not in the log.
        known &= (channels.ages >= lag.rows)[:, None]
    else:
        known = known | ~np.isin(np.arange(usable.shape[1]) + states, lag.channels)
    return channels.with_values(values, known)
