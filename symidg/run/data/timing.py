"""Channels that were logged later than they happened, as the dynamics show."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, nonzero, rms
from symidg.run.clusters import Clusters, instrumental
from symidg.run.data.weak_form import Systematic, WeakForm
from symidg.run.uncertainty import critical_norm

#: Of a lag's effect, this share may be left significantly, and the second one by chance.
_LEFT, _SMALL = 0.05, 0.35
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
        bound += float(rms(form.curvature[:, position]) / nonzero(rms(terms[:, 0])))
        if rows > max(bound, _NEAR) and abs(scale) <= scale_bound + negligible:
            yield _natural([speed], rows, errors[:, 0], bound, 0.5)  # a backward difference has ½


def control_lag(
    form: WeakForm, shifted: Callable[[Lag], WeakForm | None] | None = None
) -> Lag | None:
    """The lag of all controls, or else of one, if it explains all that the dynamics miss.

    ``shifted`` gives the weak form after a shift, from which a long lag is refined.
    """
    states, controls = form.channels.x.shape[1], list(range(len(form.held)))
    controls = [k for k in controls if k not in form.system.program.unrecorded]
    if not controls or np.linalg.norm(form.missed.vector) <= form.rule_error:
        return None
    for group in [controls, *([each] for each in controls if len(controls) > 1)]:
        channels, whole, step = [states + each for each in group], 0, _Step.of(form, group)
        for _ in range(3):
            if not (shifted and step and step.rows > max(step.bound, 2.5)):
                break
            whole += round(step.rows)
            nearer = shifted(Lag(channels, whole, 0))
            step = _Step.of(nearer, group) if nearer else None
        if step and abs(rows := whole + step.rows) > max(step.bound, _NEAR) and step.explains(rows):
            lag = _natural(channels, rows, step.errors, step.bound, 1)
            # With one state any wrong parameter looks like a lag, if hardly one of whole rows.
            sharp = not lag.error and step.bound < 2 * _NEAR
            return lag if len(form.system.equilibrium) > 1 or rows < 0 or sharp else None
    return None


class _Step(NamedTuple):
    """The lag that best explains the dynamics' residual, to first order."""

    form: WeakForm
    rows: float
    errors: Array
    #: A smaller lag could be noise, or the integration rule's error.
    bound: float
    #: The effect of a lag of one row, and what the lag leaves.
    effect: float
    left: Systematic
    lateness: Array

    @classmethod
    def of(cls, form: WeakForm, controls: list[int]) -> "_Step | None":
        residual = form.missed
        lateness = form.lateness(controls)
        effect = form.systematic(lateness)
        if not (size := float(np.linalg.norm(effect.vector))):
            return None
        rows = float(effect.vector @ residual.vector / size**2)
        left = residual.less(rows, effect)
        errors = left.errors @ effect.vector / size**2
        bound = critical_norm(errors, form.clusters.freedom) + form.rule_error / size
        return cls(form, rows, errors, bound, size, left, lateness)

    def _rivalled(self) -> bool:
        """Whether a wrong state matrix would leave far less of the residual itself."""
        form = self.form
        by_lag, by_drift, whole = (
            rms(each / form.sizes)
            for each in (
                form.residual - self.rows * self.lateness,
                form.beyond_drift,
                form.residual,
            )
        )
        return bool(by_drift < by_lag / 2 and by_lag > _LEFT * whole)

    def explains(self, rows: float) -> bool:
        """A test without power finds nothing left, so what is left must also be small."""
        effect = abs(rows) * self.effect
        small = np.linalg.norm(self.left.vector) < _SMALL * effect
        return (
            bool(small)
            and not self._rivalled()
            and not self.form.significant(self.left, _LEFT * effect)
        )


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
