"""Fit every control's policy to a recording, correcting what the recording shows to be wrong."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.run.collocation import Collocation
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Correction, Corrector
from symidg.run.data.parameters import Parameters
from symidg.run.data.weak_form import WeakForm
from symidg.run.policy.delay import Delay, with_delays
from symidg.run.policy.estimator import estimate
from symidg.run.policy.first_pass import FirstPass
from symidg.run.policy.fit import PolicyFit, some_states
from symidg.run.policy.gather import gather
from symidg.run.policy.instruments import Instruments, state_noise
from symidg.run.policy.moments import Moments
from symidg.run.policy.trials import (
    Trial,
    exact_but_for_limits,
    screened,
    with_doubts,
    with_parameters,
    with_sample_time,
    without_lags,
    without_outliers_and_holds,
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the recording shows beyond the fit, for the tests of that fit."""

    #: The corrected excerpt, with each control beside what its player saw.
    channels: Channels
    instruments: Instruments
    #: None if the dynamics cannot be tested.
    dynamics: WeakForm | None
    #: For each control, the rows for which it is held; 0 if it is not. None if they keep to the
    #: declared sample time.
    holds: Array | None
    corrections: tuple[Correction, ...]
    state_noise: Array
    #: The policy weights of plain least squares, on the data as they stand.
    plain_weights: Array
    delays: Sequence[Delay]
    parameters: Parameters
    trial: Trial
    #: Fits the terms of another system to the corrected excerpt, or if told so to all the data.
    refit: Callable[[Collocation, bool], tuple[PolicyFit, "Evidence"]]


def fit_policy(first: FirstPass, correct: bool) -> tuple[PolicyFit, Evidence]:
    """With a second pass over the data, unless they are exact as they stand."""
    system, raw, points, samples = first.system, first.raw, first.points, first.survey.samples
    trial = Trial(points, Corrector(), raw.cut_at_resets())
    fit = first.fit or trial.plain
    plain_weights = fit.weights
    if correct and not fit.exact and exact_but_for_limits(trial):
        correct = False
    if correct and not fit.exact:
        trial = without_outliers_and_holds(points, raw)
    trial, parameters = with_parameters(with_sample_time(trial), system)
    trial, delays = with_delays(trial)
    if correct and (shifted := without_lags(trial)) is not trial:
        trial, parameters = with_parameters(shifted, system)
        trial, delays = with_delays(trial)
    system, delay_errors = trial.points.system, np.array([each.error for each in delays])

    def read_again(system: System, instruments: Instruments) -> tuple[Moments, Array]:
        corrector, executor = trial.corrector, first.executor
        return gather(system, first.bundles, first.sizes, corrector, instruments, executor)

    counts: Array = np.zeros((2, 0))
    if first.exact and not trial.corrector.lags:
        instruments = Instruments.none(system)
    else:
        trial = screened(trial)
        instruments = trial.instruments.curved(trial.fit, trial.channels)
        moments, counts = read_again(system, instruments)
        if counts.any() or not (first.fit and first.whole):  # a glitch must not stretch the domain
            points = first.points_in(system, moments.extent)
        fit = estimate(points, moments, some_states([trial.channels.x], points))
        fit = with_doubts(fit, trial, trial.dynamics, delay_errors)
    noise: Array = np.zeros(len(system.equilibrium))
    if not fit.exact and trial.instruments.trajectory:
        noise = state_noise(fit, trial.corrector.for_policy(system, trial.cleaned))

    def refit(others: Collocation, on_all: bool) -> tuple[PolicyFit, Evidence]:
        again = replace(trial, points=others)
        curved = again.instruments.curved(again.plain, again.channels)
        curved = curved.weighted(again.plain, again.channels) if curved.trajectory else curved
        if on_all and samples > len(raw.x):
            moments, _ = read_again(others.system, curved)
        else:
            moments = Moments.of(others.system, again.channels, curved)
        refitted = estimate(others, moments, fit.visited)
        refitted = with_doubts(refitted, again, trial.dynamics, delay_errors)
        return refitted, replace(evidence, instruments=curved, trial=again)

    evidence = Evidence(
        trial.channels,
        instruments,
        trial.dynamics,
        None if trial.corrector.sampling else trial.corrector.periods(trial.cleaned),
        tuple(trial.corrector.describe(system, trial.cleaned, counts)),
        noise,
        plain_weights,
        delays,
        parameters,
        trial,
        refit,
    )
    return fit, evidence
