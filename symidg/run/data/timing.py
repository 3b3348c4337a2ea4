"""Channels that were logged later than they happened, as the dynamics show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array
from symidg.run.clusters import Clusters, instrumental
from symidg.run.data.weak_form import WeakForm
from symidg.run.uncertainty import critical_norm

#: A lag explains the dynamics' residual if no more than this share of its effect is left.
_LEFT = 0.05
#: In rows: a lag this near to a natural one, such as a whole row, is taken for that.
_NEAR = 0.1


class Lag(NamedTuple):
    #: Places among the states and then the controls.
    channels: list[int]
    #: Positive if they were logged late, and its standard error.
    rows: float
    error: float


def speed_lags(form: WeakForm) -> Iterator[Lag]:
    """A speed is its position's rate whatever the model, so any lag between them is the log's."""
    for position, speed in _speeds(form):
        v = form.channels.x[:, [speed]]
        terms = np.hstack([form.windows @ np.diff(v, axis=0) * form.channels.step, form.mean(v)])
        clusters = Clusters.of_rows(terms, terms, form.new_run)
        found, errors = instrumental(terms, terms, form.residual[:, [position]], clusters)
        rows, scale = found.ravel().tolist()
        bound, scale_bound = (critical_norm(errors[:, at], clusters.freedom) for at in (0, 1))
        # A speed of the wrong size is no matter of timing.
        negligible = _LEFT * rows * np.linalg.norm(terms[:, 0]) / (np.linalg.norm(terms[:, 1]) or 1)
        if rows > max(bound, _NEAR) and abs(scale) <= scale_bound + negligible:
            yield _natural([speed], rows, errors[:, 0], bound, 0.5)  # a backward difference has ½


def control_lag(form: WeakForm) -> Lag | None:
    """The lag of all controls, or else of one, if it explains all that the dynamics miss."""
    residual, states = form.systematic(form.residual), form.channels.x.shape[1]
    controls = list(range(len(form.held)))
    for group in [controls, *([each] for each in controls if len(controls) > 1)]:
        effect = form.systematic(np.sum([form.lateness(each) for each in group], axis=0))
        if not (size := float(effect.vector @ effect.vector)):
            continue
        rows = float(effect.vector @ residual.vector / size)
        left = residual.less(rows, effect)
        errors = left.errors @ effect.vector / size
        bound = critical_norm(errors, form.clusters.freedom)
        if abs(rows) > max(bound, _NEAR) and not form.significant(
            left, _LEFT * abs(rows) * size**0.5
        ):
            lag = _natural([states + each for each in group], rows, errors, bound, 1)
            # With one state any wrong parameter looks like a lag, if hardly one of whole rows.
            return lag if states > 1 or rows < 0 or (not lag.error and bound < 2 * _NEAR) else None
    return None


def _natural(channels: list[int], rows: float, errors: Array, bound: float, unit: float) -> Lag:
    nearest = round(rows / unit) * unit
    if nearest and abs(rows - nearest) <= max(bound, _NEAR) and bound < unit / 2:
        return Lag(channels, nearest, 0.0)
    return Lag(channels, float(rows), float(np.linalg.norm(errors)))


def _speeds(form: WeakForm) -> Iterator[tuple[int, int]]:
    """Each position whose declared rate is another state, and that state."""
    near = form.system.linearisation
    for position, row in enumerate(np.hstack([near.state_matrix, near.input_matrix])):
        speed = int(np.argmax(row))
        if np.count_nonzero(row) == row[speed] == 1 and position != speed < len(near.state_matrix):
            yield position, speed
