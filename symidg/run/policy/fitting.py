"""Fit every control's policy, from a recording or from its factors alone."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.errors import SymidgWarning
from symidg.run.collocation import Collocation, domain_box, quasi_random
from symidg.run.data.recording import Part, Piece
from symidg.run.data.saturation import Screen, has_limits
from symidg.run.data.stretches import stretches
from symidg.run.policy import noise
from symidg.run.policy.blocks import fold_blocks
from symidg.run.policy.evidence import allow_for_colour, allow_for_noise, examine_residual
from symidg.run.policy.fit import PolicyFit, plain_fit
from symidg.run.policy.survey import Factors, fold, survey
from symidg.run.policy.uncertainty import block_scores, independent_scores

_MOST_BLOCKS = 256
_FEWEST_BLOCKS = 8


def fit_policy(
    system: System,
    parts: Sequence[Part],
    place_points: Callable[[Array], Array],
    executor: Executor | None,
    smoothing: bool,
    seed: int,
) -> PolicyFit:
    """One pass over the data, and a second one if they are noisy."""
    found, sizes = survey(system, parts, executor)
    if found.missing:
        message = f"Left out {found.missing} row(s) with missing values; {found.samples} remain."
        warnings.warn(message, SymidgWarning, stacklevel=3)
    box = domain_box(system, found.extent)
    points = Collocation.of(system, box, place_points(box))
    pieces = [piece for _, piece in found.pilot]
    stride = 1 + sum(len(piece.x) for piece in pieces) // len(points.x)
    fit = plain_fit(points, found.factors, found.samples, [each.x[::stride] for each in pieces])
    if all(each.exact for each in fit.regressions):
        return fit

    pilot = [stretch for piece in pieces for stretch in stretches(piece)]
    screen, fit = _screen_saturation(fit, pilot)
    pilot = [screen(system, stretch) for stretch in pilot]
    state_noise = noise.measure_state_noise(points, pilot, fit.regressions)
    spacing = state_noise.spacing if smoothing else 0
    smoothed = [noise.smooth(stretch, spacing) for stretch in pilot]
    memory = max(noise.correlation_time(np.concatenate(fit.residuals(smoothed))), spacing / 2)
    count = int(np.clip(found.samples / (4 * memory), _FEWEST_BLOCKS, _MOST_BLOCKS))
    blocks = fold_blocks(
        system, parts, sizes, spacing, -(-found.samples // count), screen, executor
    )
    factors = list(blocks.factors.values())
    fit = plain_fit(points, Factors.merge(factors), found.samples, [blocks.x])
    fit = replace(fit, state_noise=state_noise, spacing=spacing)
    levels = blocks.scatter if spacing else state_noise.levels
    fit, from_noise = allow_for_noise(fit, levels, *block_scores(factors, fit.regressions), seed)
    raw = fit.residuals(pilot)
    fit = allow_for_colour(fit, pilot, raw)
    excused = from_noise if state_noise.confirmed else 0
    return examine_residual(fit, smoothed, pilot, raw, blocks, excused)


def fit_from_factors(system: System, factors: Factors, extent: Array) -> PolicyFit:
    """A fit for when the samples are gone, and only their factors and their extent are left.

    The residuals count as independent, and as possibly all due to noise on the states.
    """
    points = Collocation.of(system, domain_box(system, extent))
    stand_ins = quasi_random(system, extent)
    fit = plain_fit(points, factors, round(factors.counts.max()), [stand_ins])
    if all(each.exact for each in fit.regressions):
        return fit
    levels = 1e-3 * (extent[1] - extent[0])
    levels /= noise.explained_share(system, stand_ins, levels, fit.regressions) or 1
    fit = replace(fit, state_noise=noise.StateNoise(levels))
    scores = independent_scores(fit.regressions)
    return allow_for_noise(fit, levels, scores, max(fit.samples, 3), seed=0)[0]


def _screen_saturation(fit: PolicyFit, pilot: Sequence[Piece]) -> tuple[Screen, PolicyFit]:
    """The screen for noisy controls, and a fit of the pilot's samples that pass it."""
    system = fit.points.system
    levels = np.minimum(noise.roughness([each.u for each in pilot]), fit.left_over)
    screen = Screen.of(system, 4 * levels)
    if not has_limits(system):
        return screen, fit
    whole = Piece(np.vstack([each.x for each in pilot]), np.vstack([each.u for each in pilot]))
    for _ in range(3):
        passed = screen(system, whole)
        fit = plain_fit(fit.points, fold(system, passed.x, passed.u)[0], fit.samples, [fit.visited])
        screen = Screen.of(system, 3 * fit.left_over, fit.weights)
    return screen, fit
