"""Fit every control's policy to a recording, correcting what the recording shows to be wrong."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.errors import SymidgWarning
from symidg.run.collocation import Collocation, domain_box
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Correction, Corrector
from symidg.run.data.recording import Part
from symidg.run.data.weak_form import WeakForm
from symidg.run.policy.estimator import estimate
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.instruments import Instruments, state_noise
from symidg.run.policy.moments import Moments, gather
from symidg.run.policy.survey import survey
from symidg.run.policy.trials import (
    Trial,
    screened,
    with_doubts,
    without_lags,
    without_outliers_and_holds,
)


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
    #: Fits the terms of another system to the corrected excerpt, or if told so to all the data.
    refit: Callable[[Collocation, bool], tuple[PolicyFit, "Evidence"]]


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
        warnings.warn(message, SymidgWarning, stacklevel=5)  # the caller of identify

    def points_in(extent: Array) -> Collocation:
        box = domain_box(system, extent)
        return Collocation.of(system, box, place_points(box))

    raw, points = found.excerpt.channels(), points_in(found.extent)
    fit = PolicyFit.least_squares(points, found.factors, _some(raw.x, points))
    plain_weights = fit.weights
    if correct and not fit.exact:
        trial = without_outliers_and_holds(points, raw)
    else:
        trial = Trial(points, Corrector(), raw.cut_at_resets())
    if correct:
        trial = without_lags(trial)
    counts: Array = np.zeros((2, 0))
    if fit.exact and not trial.corrector.lags:
        instruments = Instruments.of(system, trial.channels, fit.regressions)
    else:
        trial = screened(trial)
        instruments = trial.instruments.curved(system, trial.channels, trial.fit.weights)
        moments, counts = gather(system, parts, sizes, trial.corrector, instruments, executor)
        if counts.any():  # a glitch must not stretch the domain
            points = points_in(moments.extent)
        plain = PolicyFit.least_squares(points, moments.factors, _some(trial.channels.x, points))
        fit = with_doubts(estimate(plain, moments), trial, trial.dynamics)
    noise: Array = np.zeros(len(system.equilibrium))
    if not fit.exact and trial.instruments.trajectory:
        noise = state_noise(system, trial.cleaned, fit.weights)

    def refit(others: Collocation, whole: bool) -> tuple[PolicyFit, Evidence]:
        again = replace(trial, points=others)
        rough = others.system, again.channels, again.plain.weights
        curved = again.instruments.curved(*rough)
        curved = curved.weighted(*rough) if curved.trajectory else curved
        if whole and found.samples > len(raw.x):
            moments, _ = gather(others.system, parts, sizes, trial.corrector, curved, executor)
        else:
            moments = Moments.of(others.system, again.channels, curved)
        plain = PolicyFit.least_squares(others, moments.factors, fit.visited)
        refitted = with_doubts(estimate(plain, moments), again, trial.dynamics)
        return refitted, replace(evidence, instruments=curved)

    evidence = Evidence(
        found.samples,
        trial.channels,
        instruments,
        trial.dynamics,
        trial.corrector.periods(trial.cleaned),
        tuple(trial.corrector.describe(system, trial.cleaned, counts)),
        noise,
        plain_weights,
        refit,
    )
    return fit, evidence


def _some(x: Array, points: Collocation) -> Array:
    return x[:: 1 + len(x) // max(len(points.x), 2000)]
