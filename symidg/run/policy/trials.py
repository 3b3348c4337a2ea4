"""Try corrections on the excerpt, and keep those that it calls for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symidg.arrays import Array, Flags, rms
from symidg.build.system import System
from symidg.emit.learner_layout import DOUBLE
from symidg.run.collocation import Collocation
from symidg.run.data import sample_time
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Corrector
from symidg.run.data.first_rows import FirstRows
from symidg.run.data.hold import find_hold
from symidg.run.data.outliers import Sensors
from symidg.run.data.parameters import Parameters, estimate_parameters
from symidg.run.data.saturation import Screen, between_extremes, has_limits
from symidg.run.data.timing import Lag, control_lag, speed_lags
from symidg.run.data.weak_form import WeakForm
from symidg.run.policy.estimator import (
    estimate,
    least_squares_fit,
    with_attenuation,
    worth_instruments,
)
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
    #: As ``corrector.clean`` leaves it, and filled.
    cleaned: Channels

    def but(self, **changes: object) -> "Trial":
        return replace(self, corrector=replace(self.corrector, **changes))  # type: ignore[arg-type]

    def with_lag(self, lag: Lag) -> "Trial":
        return self.but(lags=(*self.corrector.lags, lag))

    def with_delay(self, player: int, seconds: float) -> "Trial":
        delays = self.delays.copy()
        delays[player] = seconds
        return self.but(delays=delays)

    @property
    def delays(self) -> Array:
        return self.corrector.delays_of(self.points.system)

    @cached_property
    def aligned(self) -> Channels:
        return self.corrector.align(self.points.system, self.cleaned)

    @cached_property
    def channels(self) -> Channels:
        return self.corrector.for_policy(self.points.system, self.aligned)

    @cached_property
    def plain(self) -> PolicyFit:
        system, rows = self.points.system, self.channels.usable.all(axis=1)
        if system.program.reacts:
            factors = Moments.of(system, self.channels, Instruments.none(system)).factors
        else:
            factors, _ = fold(system, [(self.channels.x[rows], self.channels.u[rows])])
        return least_squares_fit(self.points, factors, self.points.x)

    @cached_property
    def instruments(self) -> Instruments:
        system, plain = self.points.system, self.plain.regressions
        found = Instruments.of(system, self.channels, plain)
        if system.program.reacts or found.gap or not found.needed.any():
            return found
        rows = Moments.of(system, self.channels, found).instrumented
        needed = found.needed & [*map(worth_instruments, plain, rows)]
        return replace(found, needed=needed, dropped=bool((needed != found.needed).any()))

    @cached_property
    def fit(self) -> PolicyFit:
        moments = Moments.of(self.points.system, self.channels, self.instruments)
        return estimate(self.points, moments, self.points.x)

    @cached_property
    def lasting(self) -> Array:
        """The RMS of each control's smoothed residual, which sensor noise does not drown."""
        channels = self.channels
        left = channels.u - self.fit.asked(channels)
        return rms(channels.past_mean(left * channels.usable, DOUBLE.instrument_rows), axis=0)

    @cached_property
    def dynamics(self) -> WeakForm | None:
        if self.cleaned.t is None or not self.instruments.trajectory:
            return None
        system, channels, sampling = self.points.system, self.aligned, self.corrector.sampling
        period = system.program.sample_time
        held: Flags = (self.corrector.periods(self.cleaned) > 0) | bool(sampling)
        if system.program.discrete:
            channels = sample_time.one_row_for_each(channels, period)
            if abs(channels.step / period - 1) > 0.02:
                return None
        elif sampling and channels.step > 1.02 * period:
            return None  # the controls changed unseen between the rows
        form = WeakForm.of(system, channels, held)
        if form and sampling and not system.program.discrete:
            return replace(form, sooner=sampling.updates(channels)[1][1:, None])
        return form


def exact_but_for_limits(trial: Trial) -> bool:
    """Then the players saw the channels as they are, though most rows may be saturated."""
    inner = between_extremes(trial.cleaned.u)
    if inner.mean() > 0.5:
        return False
    fit = replace(trial, cleaned=replace(trial.cleaned, usable=inner)).plain
    return fit.exact and all(each.count > 4 * len(each.weights) for each in fit.regressions)


def without_outliers_and_holds(points: Collocation, raw: Channels) -> Trial:
    system, sensors = points.system, Sensors.of(raw)
    rates = system.rates(
        points.x[:64], system("policy", points.x[:64], np.ones(system.program.policy_size))
    )
    moving = np.pad(rates.any(axis=0), (0, raw.signal_count))
    corrector = Corrector(sensors, moving, FirstRows.of(system, raw, sensors))
    cleaned, counts = corrector.clean(raw)
    if counts[1].any() and not _spoilt(Trial(points, Corrector(), raw), cleaned.usable):
        corrector = replace(corrector, moving=np.zeros(raw.x.shape[1], bool))
        cleaned, _ = corrector.clean(raw)
    cleaned = cleaned.filled()
    # A hold cannot be told from a delay that is not known, and then counts as part of it.
    holds = tuple(
        0
        if system.program.players[control.player].delay is None
        else find_hold(cleaned, sensors, k)
        for k, control in enumerate(system.program.controls)
    )
    trial = Trial(points, replace(corrector, holds=holds), cleaned)
    if max(holds) <= 0:
        return trial
    # A quick swing can look like a stair, but the policy then explains the changes within it.
    unheld = trial.but(holds=tuple(min(each, 0) for each in holds))
    spoilt = rms(cleaned.u - trial.aligned.u, axis=0) > _WORSE * unheld.plain.left_over
    return trial.but(
        holds=tuple(
            0 if each > 0 and bad else each for each, bad in zip(holds, spoilt, strict=True)
        )
    )


def with_sample_time(trial: Trial) -> Trial:
    """The declared one takes the place of the holds that were found, if they agree with it."""
    seconds, channels = trial.points.system.program.sample_time, trial.aligned
    if not seconds:
        return trial
    found, declared = (
        trial.corrector.periods(trial.cleaned),
        sample_time.rows_per_hold(channels, seconds),
    )
    if channels.t is None or (abs(found[found > 0] / declared - 1) > sample_time.ALIKE).any():
        return trial
    sampling = sample_time.Sampling.of(channels, seconds, found[found > 0].tolist())
    if not sampling.shows_in(channels):
        return trial
    return trial.but(
        holds=(), sampling=sampling.with_head_start(trial.points.system, trial.cleaned)
    )


def _spoilt(raw: Trial, sound: Flags) -> bool:
    """Whether the other rows fit worse. If not, the players saw the repeats, as of an encoder."""
    left = (raw.channels.u - raw.plain.asked(raw.channels)) * raw.channels.usable
    return not sound.any() or bool(rms(left[~sound]) > _WORSE * rms(left[sound]))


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


def with_parameters(trial: Trial, declared: System) -> tuple[Trial, Parameters]:
    """At the estimates of the parameters."""
    if not declared.program.estimate or trial.dynamics is None:
        return trial, Parameters.declared(declared)
    found = estimate_parameters(trial.dynamics, declared)
    return replace(trial, points=Collocation.of(found.system, trial.points.box)), found


def screened(trial: Trial) -> Trial:
    """With the screen for saturated samples, which needs a fit of those that pass it."""
    system = trial.points.system
    if not has_limits(system) or trial.fit.exact:
        return trial
    rough = trial.channels.differences(trial.channels.u, 3)
    levels = np.minimum(rms(rough, axis=0) if len(rough) else np.inf, trial.fit.left_over)
    trial = trial.but(screen=Screen.of(system, 4 * levels))
    for _ in range(3):
        trial = trial.but(screen=Screen.of(system, 3 * trial.fit.left_over, trial.fit.asked))
    return trial


def with_doubts(
    fit: PolicyFit,
    trial: Trial,
    dynamics: WeakForm | None,
    delay_errors: Array,
    attenuation: bool = True,
) -> PolicyFit:
    """With the errors that the jackknife cannot see: of lags, delays and coloured state noise."""
    channels, lags = trial.channels, trial.corrector.lags
    if fit.uncertainty is None:
        return fit
    # Pairs of trials, and what turns the difference of their fits into a standard error's effect.
    pairs = []
    for lag in (each for each in lags if each.error):
        moved = [each._replace(rows=each.rows + each.error * (each is lag)) for each in lags]
        pairs.append((trial.but(lags=tuple(moved)).fit, trial.fit, 1.0))
    for player in np.flatnonzero(delay_errors).tolist():
        span = max(delay_errors[player], channels.step)
        longer = trial.with_delay(player, trial.delays[player] + span)
        pairs.append((longer.fit, trial.fit, delay_errors[player] / span))
    components = [
        fit.uncertainty.components,
        *(size * (a.weights - b.weights) for a, b, size in pairs),
    ]
    doubt = Uncertainty.of(np.vstack(components), fit.uncertainty.freedom, fit.uncertainty.bias)
    if (fed := fit.feedforward) is not None:
        more = [
            size * (a.feedforward.weights - b.feedforward.weights)[None]
            for a, b, size in pairs
            if a.feedforward and b.feedforward
        ]
        fit = replace(fit, feedforward=fed._replace(errors=np.vstack([fed.errors, *more])))

    fit = replace(fit, uncertainty=doubt)
    return _with_shared_noise(fit, trial, dynamics) if attenuation else fit


def _with_shared_noise(fit: PolicyFit, trial: Trial, dynamics: WeakForm | None) -> PolicyFit:
    channels = trial.channels
    left = channels.u - fit.asked(channels)
    kept = [each[usable] for each, usable in zip(left.T, channels.usable.T, strict=True)]
    # White noise has steps of twice its own mean square; the instruments share the rest.
    white = [np.diff(each) @ np.diff(each) / 2 / (each @ each or 1) for each in kept]
    share = 1 - np.array(white) * trial.instruments.needed
    # Such noise would also keep the states from following the dynamics.
    most = dynamics.unexplained if dynamics and not trial.instruments.dropped else np.inf
    shared = np.clip(share, 0, 1) * fit.left_over**2
    return with_attenuation(fit, shared, most)
