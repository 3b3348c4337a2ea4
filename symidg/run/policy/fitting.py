"""Fit every control's policy to a recording, correcting what the recording shows to be wrong."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symidg.arrays import Array, Flags, rms
from symidg.build.system import System
from symidg.errors import SymidgWarning
from symidg.run.collocation import Collocation, domain_box
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Correction, Corrector
from symidg.run.data.hold import find_hold
from symidg.run.data.outliers import Sensors
from symidg.run.data.recording import Part
from symidg.run.data.saturation import Screen, has_limits
from symidg.run.data.timing import Lag, control_lag, speed_lags
from symidg.run.data.weak_form import WeakForm
from symidg.run.policy.estimator import estimate, with_attenuation
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.instruments import Instruments, state_noise
from symidg.run.policy.moments import Moments, gather
from symidg.run.policy.survey import fold, survey
from symidg.run.uncertainty import Uncertainty

#: A shift is not made if the policy then leaves this many times as much: the player saw the
#: channel as it was logged.
_WORSE = 1.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the recording shows beyond the fit, for the tests of that fit."""

    samples: int
    #: The corrected excerpt.
    channels: Channels
    instruments: Instruments
    #: None if the dynamics cannot be tested.
    dynamics: WeakForm | None
    #: For each control, the rows for which it is held; 0 if it is not.
    holds: Array
    corrections: tuple[Correction, ...]
    state_noise: Array
    #: The policy weights of plain least squares, on the data as they stand.
    plain_weights: Array


def fit_policy(
    system: System,
    parts: Sequence[Part],
    place_points: Callable[[Array], Array],
    executor: Executor | None,
    correct: bool,
) -> tuple[PolicyFit, Evidence]:
    """One pass over the data, and a second one unless they are exact as they stand."""
    found, sizes = survey(system, parts, executor)
    if found.missing:
        message = f"Left out {found.missing} row(s) with missing values; {found.samples} remain."
        warnings.warn(message, SymidgWarning, stacklevel=3)

    def points_in(extent: Array) -> Collocation:
        box = domain_box(system, extent)
        return Collocation.of(system, box, place_points(box))

    raw, points = found.excerpt.channels(), points_in(found.extent)
    fit = PolicyFit.least_squares(points, found.factors, _some(raw.x, points))
    trial, plain_weights = _Trial(points, Corrector(), raw.cut_at_resets()), fit.weights
    if correct and not fit.exact:
        trial = _without_outliers_and_holds(points, raw)
    if correct:
        trial = _without_lags(trial)
    counts: Array = np.zeros((2, 0))
    instruments = trial.instruments
    if not fit.exact or trial.corrector.lags:
        trial = _screened(trial)
        instruments = trial.instruments.curved(system, trial.channels, trial.fit.weights)
        moments, counts = gather(system, parts, sizes, trial.corrector, instruments, executor)
        if counts.any():  # a glitch must not stretch the domain
            points = points_in(moments.extent)
        plain = PolicyFit.least_squares(points, moments.factors, _some(trial.channels.x, points))
        fit = _with_doubts(estimate(plain, moments), trial)
    noise: Array = np.zeros(len(system.equilibrium))
    if not fit.exact and trial.instruments.trajectory:
        noise = state_noise(system, trial.cleaned, fit.weights)
    return fit, Evidence(
        found.samples,
        trial.channels,
        instruments,
        trial.dynamics,
        trial.corrector.periods(trial.cleaned),
        tuple(trial.corrector.describe(system, trial.cleaned, counts)),
        noise,
        plain_weights,
    )


@dataclass(frozen=True, eq=False)
class _Trial:
    """The excerpt under one choice of corrections."""

    points: Collocation
    corrector: Corrector
    #: As ``corrector.clean`` leaves it.
    cleaned: Channels

    def but(self, **changes: object) -> "_Trial":
        return replace(self, corrector=replace(self.corrector, **changes))  # type: ignore[arg-type]

    def with_lag(self, lag: Lag) -> "_Trial":
        return self.but(lags=(*self.corrector.lags, lag))

    @cached_property
    def channels(self) -> Channels:
        return self.corrector.align(self.points.system, self.cleaned)

    @cached_property
    def instruments(self) -> Instruments:
        system, channels = self.points.system, self.channels
        rows = channels.usable.all(axis=1)
        factors, _ = fold(system, channels.x[rows], channels.u[rows])
        return Instruments.of(system, channels, factors.regressions(self.points.whiteners))

    @cached_property
    def fit(self) -> PolicyFit:
        moments = Moments.of(self.points.system, self.channels, self.instruments)
        return estimate(
            PolicyFit.least_squares(self.points, moments.factors, self.points.x), moments
        )

    @cached_property
    def dynamics(self) -> WeakForm | None:
        if not self.instruments.trajectory:
            return None
        held: Flags = self.corrector.periods(self.cleaned) > 0
        return WeakForm.of(self.points.system, self.channels, held)


def _without_outliers_and_holds(points: Collocation, raw: Channels) -> _Trial:
    system, sensors = points.system, Sensors.of(raw)
    rates = system("closed_loop", points.x[:64], np.ones(system.program.policy_size))
    corrector = Corrector(sensors, np.asarray(rates.any(axis=0)))
    cleaned, _ = corrector.clean(raw)
    holds = tuple(find_hold(cleaned, sensors, control) for control in range(len(system.trim)))
    return _Trial(points, replace(corrector, holds=holds), cleaned)


def _without_lags(trial: _Trial) -> _Trial:
    """The speeds come first, since the test of the controls rests on them."""

    def harmless(shifted: _Trial) -> bool:
        """Short stretches lose most of their rows to a shift, and then anything fits."""
        return all(
            after.residual <= _WORSE * before.residual + 1e-6 * before.size
            and after.count >= before.count / _WORSE
            for before, after in zip(trial.fit.regressions, shifted.fit.regressions, strict=True)
        )

    for lag in speed_lags(trial.dynamics) if trial.dynamics else ():
        if harmless(shifted := trial.with_lag(lag)):
            trial = shifted
    # A control that acts after it is logged is just what the player computed.
    late = control_lag(trial.dynamics) if trial.dynamics else None
    if late and late.rows > 0 and harmless(shifted := trial.with_lag(late)):
        return shifted
    return trial


def _screened(trial: _Trial) -> _Trial:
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


def _with_doubts(fit: PolicyFit, trial: _Trial) -> PolicyFit:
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
    most = trial.dynamics.unexplained if trial.dynamics else np.inf
    shared = np.clip(share, 0, 1) * fit.left_over**2
    return with_attenuation(replace(fit, uncertainty=doubt), shared, most)


def _some(x: Array, points: Collocation) -> Array:
    return x[:: 1 + len(x) // max(len(points.x), 2000)]
