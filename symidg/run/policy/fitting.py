"""Fit every control's policy to a recording, correcting what the recording shows to be wrong."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.errors import SymidgWarning
from symidg.run.collocation import Collocation, extent_of
from symidg.run.data.bundles import bundled
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Correction, Corrector
from symidg.run.data.parameters import Parameters
from symidg.run.data.reaction import check_reach, check_timed
from symidg.run.data.recording import Part
from symidg.run.data.weak_form import WeakForm
from symidg.run.policy.delay import Delay, with_delays
from symidg.run.policy.estimator import estimate, least_squares_fit
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.gather import gather
from symidg.run.policy.instruments import Instruments, state_noise
from symidg.run.policy.moments import Moments
from symidg.run.policy.survey import begins_rough, survey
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

    samples: int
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


def fit_policy(
    system: System,
    parts: Sequence[Part],
    points_in: Callable[[System, Array], Collocation],
    executor: Executor | None,
    correct: bool,
    whole: bool = False,
) -> tuple[PolicyFit, Evidence]:
    """One pass over the data, and a second one unless they are exact as they stand.

    The first pass takes only an excerpt of arrays that begin with noise, unless it is to be
    ``whole``. ``points_in`` gives the collocation points for the data's extent.
    """
    bundles = bundled(parts)
    whole = whole or not (correct and begins_rough(system, bundles))
    found, sizes = survey(system, bundles, executor, whole)
    if found.missing:
        message = f"Left out {found.missing} row(s) with missing values; {found.samples} remain."
        warnings.warn(message, SymidgWarning, stacklevel=5)  # the caller of identify

    program, raw = system.program, found.excerpt.channels(len(system.nominal))
    check_timed(program, raw)
    check_reach(program, raw)

    # The first pass is a fit only if the recorded controls are prompt functions of the states.
    direct = not (program.reacts or program.unrecorded or program.estimate)
    points = points_in(system, extent_of(system, raw.x) if program.signals else found.extent)
    fit = least_squares_fit(points, found.factors, _some(raw.x, points)) if direct else None
    # Nothing rests on the order of exact samples that have no times.
    unordered = fit is not None and fit.exact and raw.t is None
    trial = Trial(points, Corrector(), raw if unordered else raw.cut_at_resets())
    fit = fit or trial.plain
    if fit.exact and not whole:
        return fit_policy(system, parts, points_in, executor, correct, whole=True)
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

    counts: Array = np.zeros((2, 0))
    if direct and fit.exact and not trial.corrector.lags:
        instruments = Instruments.none(system)
    else:
        trial = screened(trial)
        instruments = trial.instruments.curved(trial.fit, trial.channels)
        moments, counts = gather(system, bundles, sizes, trial.corrector, instruments, executor)
        if counts.any() or not (direct and whole):  # a glitch must not stretch the domain
            points = points_in(system, moments.extent)
        fit = estimate(points, moments, _some(trial.channels.x, points))
        fit = with_doubts(fit, trial, trial.dynamics, delay_errors)
    noise: Array = np.zeros(len(system.equilibrium))
    if not fit.exact and trial.instruments.trajectory:
        noise = state_noise(fit, trial.corrector.for_policy(system, trial.cleaned))

    def refit(others: Collocation, on_all: bool) -> tuple[PolicyFit, Evidence]:
        again = replace(trial, points=others)
        curved = again.instruments.curved(again.plain, again.channels)
        curved = curved.weighted(again.plain, again.channels) if curved.trajectory else curved
        if on_all and found.samples > len(raw.x):
            moments, _ = gather(others.system, bundles, sizes, trial.corrector, curved, executor)
        else:
            moments = Moments.of(others.system, again.channels, curved)
        refitted = estimate(others, moments, fit.visited)
        refitted = with_doubts(refitted, again, trial.dynamics, delay_errors)
        return refitted, replace(evidence, instruments=curved, trial=again)

    evidence = Evidence(
        found.samples,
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


def _some(x: Array, points: Collocation) -> Array:
    return x[:: 1 + len(x) // max(len(points.x), 2000)]
