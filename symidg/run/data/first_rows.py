"""A control that is 0 in the first row of each run, and then jumps.

Either the player acts a row late, or the logger had no value yet. Only the motion tells which.
"""

from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, Flags, Indices, nonzero
from symidg.build.system import System
from symidg.run.clusters import FEWEST_RUNS, Clusters, instrumental
from symidg.run.data.channels import Channels
from symidg.run.data.outliers import Sensors
from symidg.run.uncertainty import critical_norms


class FirstRows(NamedTuple):
    #: For each control, whether it starts so. Those values are left out like glitches.
    idle: Flags
    #: 1 if the motion shows that it acted in that row even so, -1 if not, 0 if it shows neither.
    acted: Array

    @classmethod
    def of(cls, system: System, channels: Channels, sensors: Sensors) -> "FirstRows":
        acted = np.zeros(channels.u.shape[1])
        starts = np.flatnonzero(channels.new_run & (channels.last - channels.rows > 1))
        if len(starts) < FEWEST_RUNS or system.program.reacts:
            return cls(acted > 0, acted)
        first, second, third = channels.values[np.add.outer(range(3), starts)]
        size, jump, step = np.median(abs(np.array([first, second - first, third - second])), axis=1)
        sudden, inputs = jump > 3 * np.maximum(step, sensors.usual_step), channels.x.shape[1]
        # A prompt control jumps too, if a state or a signal does.
        prompted = (sudden & (jump > sensors.least_glitch))[:inputs].any()
        idle = (sudden & (jump > 3 * size))[inputs:] & ~prompted
        if idle.any() and channels.t is not None and not system.program.unrecorded:
            acted[idle] = _acted(system, channels, starts, np.flatnonzero(idle))
        return cls(idle, acted)


def _acted(system: System, channels: Channels, starts: Indices, controls: Indices) -> Array:
    """Whether the states' first step is nearer to that of each control's second value or first."""
    assert channels.t is not None
    x, states = (channels.x[starts] + channels.x[starts + 1]) / 2, channels.states
    first, second = channels.u[starts], channels.u[starts + 1]
    spans = nonzero(channels.t[starts + 1] - channels.t[starts])[:, None]
    sizes, logged = nonzero(states.std(axis=0)), system.rates(x, first)
    missed = ((states[starts + 1] - states[starts]) / spans - logged) / sizes
    alone = np.eye(first.shape[1], dtype=bool)[controls]
    kicks = [(system.rates(x, np.where(each, second, first)) - logged) / sizes for each in alone]
    terms = np.stack(kicks, axis=-1).reshape(-1, len(controls))
    runs = Clusters(np.arange(len(starts)) * len(sizes), len(starts) - 1)
    shares, errors = instrumental(terms, terms, missed.reshape(-1, 1), runs)
    leaning, bounds = shares[:, 0] - 0.5, critical_norms(errors.swapaxes(0, 1), runs.freedom)
    return np.asarray(np.sign(leaning) * (abs(leaning) > bounds))
