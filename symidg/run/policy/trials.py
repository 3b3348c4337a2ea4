"""Try corrections on the excerpt, and keep those that it calls for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symidg.arrays import Array, Flags, rms
from symidg.emit.learner_layout import DOUBLE
from symidg.run.collocation import Collocation
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Corrector
from symidg.run.data.hold import find_hold
from symidg.run.data.outliers import Sensors
from symidg.run.data.saturation import Screen, has_limits
from symidg.run.data.timing import Lag, control_lag, speed_lags
from symidg.run.data.weak_form import WeakForm
from symidg.run.policy.estimator import estimate, with_attenuation
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.instruments import Instruments
from symidg.run.policy.moments import Moments
from symidg.run.policy.survey import fold
from symidg.run.uncertainty import Uncertainty

#: A shift is not made if the policy then leaves this many times as much: the player saw the
#: channel as it was logged. Nor if it keeps less than the second share of the rows.
_WORSE, _KEPT = 1.1, 2 / 3


@dataclass(frozen=True, eq=False)
class Trial:
    """The excerpt under one choice of corrections."""

    points: Collocation
    corrector: Corrector
    #: As ``corrector.clean`` leaves it.
    cleaned: Channels

    def but(self, **changes: object) -> "Trial":
        return replace(self, corrector=replace(self.corrector, **changes))  # type: ignore[arg-type]

    def with_lag(self, lag: Lag) -> "Trial":
        return self.but(lags=(*self.corrector.lags, lag))

    @cached_property
    def channels(self) -> Channels:
        return self.corrector.align(self.points.system, self.cleaned)

    @cached_property
    def plain(self) -> PolicyFit:
        rows = self.channels.usable.all(axis=1)
        factors, _ = fold(self.points.system, self.channels.x[rows], self.channels.u[rows])
        return PolicyFit.least_squares(self.points, factors, self.points.x)

    @cached_property
    def instruments(self) -> Instruments:
        return Instruments.of(self.points.system, self.channels, self.plain.regressions)

    @cached_property
    def fit(self) -> PolicyFit:
        moments = Moments.of(self.points.system, self.channels, self.instruments)
        return estimate(
            PolicyFit.least_squares(self.points, moments.factors, self.points.x), moments
        )

    @cached_property
    def lasting(self) -> Array:
        """The RMS of each control's smoothed residual, which sensor noise does not drown."""
        channels = self.channels
        left = channels.u - self.points.system("policy", channels.x, self.fit.weights)
        return rms(channels.past_mean(left * channels.usable, DOUBLE.instrument_rows), axis=0)

    @cached_property
    def dynamics(self) -> WeakForm | None:
        if self.cleaned.t is None or not self.instruments.trajectory:
            return None
        held: Flags = self.corrector.periods(self.cleaned) > 0
        return WeakForm.of(self.points.system, self.channels, held)


def without_outliers_and_holds(points: Collocation, raw: Channels) -> Trial:
    system, sensors = points.system, Sensors.of(raw)
    rates = system("closed_loop", points.x[:64], np.ones(system.program.policy_size))
    corrector = Corrector(sensors, np.asarray(rates.any(axis=0)))
    cleaned, _ = corrector.clean(raw)
    holds = tuple(find_hold(cleaned, sensors, control) for control in range(len(system.trim)))
    return Trial(points, replace(corrector, holds=holds), cleaned)


def without_lags(trial: Trial) -> Trial:
    """The speeds come first, since the test of the controls rests on them."""

    def harmless(shifted: Trial) -> bool:
        """Short stretches lose most of their rows to a shift, and then anything fits."""
        pairs = zip(trial.fit.regressions, shifted.fit.regressions, strict=True)
        enough = all(after.count >= _KEPT * before.count for before, after in pairs)
        rounding = 1e-6 * rms(trial.channels.u - trial.points.system.trim, axis=0)
        return enough and bool((shifted.lasting <= _WORSE * trial.lasting + rounding).all())

    for lag in speed_lags(trial.dynamics) if trial.dynamics else ():
        if harmless(shifted := trial.with_lag(lag)):
            trial = shifted
    # A control that acts after it is logged is just what the player computed.
    late = (
        control_lag(trial.dynamics, lambda lag: trial.with_lag(lag).dynamics)
        if trial.dynamics
        else None
    )
    if late and late.rows > 0 and harmless(shifted := trial.with_lag(late)):
        return shifted
    return trial


def screened(trial: Trial) -> Trial:
    """With the screen for saturated samples, which needs a fit of those that pass it."""
    system = trial.points.system
    if not has_limits(system) or trial.fit.exact:
        return trial
    rough = trial.channels.differences(trial.channels.u, 3)
    levels = np.minimum(rms(rough, axis=0) if len(rough) else np.inf, trial.fit.left_over)
    trial = trial.but(screen=Screen.of(system, 4 * levels))
    for _ in range(3):
        trial = trial.but(screen=Screen.of(system, 3 * trial.fit.left_over, trial.fit.weights))
    return trial


def with_doubts(fit: PolicyFit, trial: Trial, dynamics: WeakForm | None) -> PolicyFit:
    """With the errors that the jackknife cannot see: of the lags, and of coloured state noise."""
    if fit.uncertainty is None:
        return fit
    system, channels, lags = fit.points.system, trial.channels, trial.corrector.lags
    components = [fit.uncertainty.components]
    for lag in (each for each in lags if each.error):
        moved = [each._replace(rows=each.rows + each.error * (each is lag)) for each in lags]
        components.append(trial.but(lags=tuple(moved)).fit.weights - trial.fit.weights)
    doubt = Uncertainty.of(np.vstack(components), fit.uncertainty.freedom, fit.uncertainty.bias)

    left = channels.u - system("policy", channels.x, fit.weights)
    kept = [each[usable] for each, usable in zip(left.T, channels.usable.T, strict=True)]
    # White noise has steps of twice its own mean square; the instruments share the rest.
    white = [np.diff(each) @ np.diff(each) / 2 / (each @ each or 1) for each in kept]
    share = 1 - np.array(white) * trial.instruments.needed
    # Such noise would also keep the states from following the dynamics.
    most = dynamics.unexplained if dynamics else np.inf
    shared = np.clip(share, 0, 1) * fit.left_over**2
    return with_attenuation(replace(fit, uncertainty=doubt), shared, most)
