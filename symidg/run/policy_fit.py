"""Fit every control's policy, and gather the evidence on how far to trust it."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symidg.arrays import Array, nonzero, rms
from symidg.build.system import System
from symidg.errors import SymidgWarning
from symidg.run import excitation, lack_of_fit, noise
from symidg.run.blocks import Blocks, fold_blocks
from symidg.run.data import Part, Piece
from symidg.run.probes import Probes, domain_box, quasi_random
from symidg.run.regression import Regression
from symidg.run.saturation import Screen, has_limits
from symidg.run.stability import stabilises
from symidg.run.stretches import stretches
from symidg.run.survey import Factors, fold, survey
from symidg.run.uncertainty import Uncertainty, block_pulls, independent_pulls

_MOST_BLOCKS = 256
_FEWEST_BLOCKS = 8
#: A correlated residual above this share of the control is not accepted as noise.
_MOST_CORRELATED = 0.25


@dataclass(frozen=True, eq=False)
class PolicyFit:
    """The fitted policy of all players. Its lists have an entry for each control."""

    probes: Probes
    regressions: Sequence[Regression]
    weights: Array
    samples: int
    #: Some of the demonstrated states.
    visited: Array
    #: Directions of the policy weights (terms, ...) that the data do not determine.
    unseen: Sequence[Array]
    #: The RMS of the part of the residual that is no noise.
    systematic: Array
    #: The RMS of the part that is correlated in time, where that is most of the residual.
    correlated: Array
    #: These two are None if the fit is exact.
    uncertainty: Uncertainty | None = None
    state_noise: noise.StateNoise | None = None
    #: The samples between the knots of the splines that smoothed the states; 0 if none did.
    spacing: int = 0

    @cached_property
    def may_stabilise(self) -> bool:
        """Whether the policy, or one within its noise, stabilises the system."""
        errors = [] if self.uncertainty is None else list(self.uncertainty.typical_errors(8))
        nearby = [self.weights + factor * error for error in errors for factor in (-3, 3)]
        return any(stabilises(self.probes, weights) for weights in (self.weights, *nearby))


def fit_policy(
    system: System,
    parts: Sequence[Part],
    place_probes: Callable[[Array], Array],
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
    probes = Probes.of(system, box, place_probes(box))
    pieces = [piece for _, piece in found.pilot]
    stride = 1 + sum(len(piece.x) for piece in pieces) // len(probes.x)
    fit = _plain_fit(probes, found.factors, found.samples, [each.x[::stride] for each in pieces])
    if all(each.exact for each in fit.regressions):
        return fit

    pilot = [stretch for piece in pieces for stretch in stretches(piece)]
    screen, fit = _screen_saturation(fit, pilot)
    pilot = [screen(system, stretch) for stretch in pilot]
    state_noise = noise.measure_state_noise(probes, pilot, fit.regressions)
    spacing = state_noise.spacing if smoothing else 0
    smoothed = [noise.smooth(stretch, spacing) for stretch in pilot]
    memory = max(noise.correlation_time(np.concatenate(_residuals(fit, smoothed))), spacing / 2)
    count = int(np.clip(found.samples / (4 * memory), _FEWEST_BLOCKS, _MOST_BLOCKS))
    blocks = fold_blocks(
        system, parts, sizes, spacing, -(-found.samples // count), screen, executor
    )
    factors = list(blocks.factors.values())
    fit = _plain_fit(probes, Factors.merge(factors), found.samples, [blocks.x])
    fit = replace(fit, state_noise=state_noise, spacing=spacing)
    levels = blocks.scatter if spacing else state_noise.levels
    fit, from_noise = _allow_for_noise(fit, levels, *block_pulls(factors, fit.regressions), seed)
    fit = _allow_for_colour(fit, pilot)
    return _examine_residual(fit, pilot, blocks, from_noise if state_noise.confirmed else 0)


def fit_from_factors(system: System, factors: Factors, extent: Array, seed: int = 0) -> PolicyFit:
    """A fit for when the samples are gone, and only their factors and their extent are left.

    The residuals count as independent, and as possibly all due to noise on the states.
    """
    probes = Probes.of(system, domain_box(system, extent))
    stand_ins = quasi_random(system, extent)
    fit = _plain_fit(probes, factors, round(factors.counts.max()), [stand_ins])
    if all(each.exact for each in fit.regressions):
        return fit
    levels = 1e-3 * (extent[1] - extent[0])
    levels /= noise.explained_share(system, stand_ins, levels, fit.regressions) or 1
    fit = replace(fit, state_noise=noise.StateNoise(levels))
    pulls = independent_pulls(fit.regressions)
    return _allow_for_noise(fit, levels, pulls, max(fit.samples, 3), seed)[0]


def _plain_fit(probes: Probes, factors: Factors, samples: int, visited: list[Array]) -> PolicyFit:
    parts = zip(factors.triangles, factors.counts, probes.whiteners, strict=True)
    fits = [Regression.solve(*part) for part in parts]
    weights = np.concatenate([fit.weights for fit in fits])
    unseen = [fit.unseen for fit in fits]
    none = np.zeros(len(fits))
    return PolicyFit(probes, fits, weights, samples, np.vstack(visited), unseen, none, none)


def _residuals(fit: PolicyFit, pieces: Sequence[Piece]) -> list[Array]:
    system = fit.probes.system
    return [np.nan_to_num(lack_of_fit.residuals(system, fit.weights, p.x, p.u)) for p in pieces]


def _screen_saturation(fit: PolicyFit, pilot: Sequence[Piece]) -> tuple[Screen, PolicyFit]:
    """The screen for noisy controls, and a fit of the pilot's samples that pass it."""
    system = fit.probes.system
    levels = np.minimum(noise.roughness([each.u for each in pilot]), _left_over(fit))
    screen = Screen.of(system, 4 * levels)
    for _ in range(3 if has_limits(system) else 0):
        passed = screen(
            system, Piece(np.vstack([p.x for p in pilot]), np.vstack([p.u for p in pilot]))
        )
        fit = _plain_fit(
            fit.probes, fold(system, passed.x, passed.u)[0], fit.samples, [fit.visited]
        )
        screen = Screen.of(system, 3 * _left_over(fit), fit.weights)
    return screen, fit


def _left_over(fit: PolicyFit) -> Array:
    return np.array([each.residual for each in fit.regressions])


def _examine_residual(
    fit: PolicyFit, pilot: Sequence[Piece], blocks: Blocks, from_noise: Array | float
) -> PolicyFit:
    """The fit with the parts of its residual that are no noise, and that are correlated."""
    system = fit.probes.system
    (sketched,) = _residuals(fit, [Piece(blocks.x, blocks.u)])
    columns = zip((blocks.u - system.trim - sketched).T, sketched.T, strict=True)
    recurring = [lack_of_fit.state_dependent_part(blocks.x, *pair) for pair in columns]
    left = _residuals(fit, [noise.smooth(stretch, fit.spacing) for stretch in pilot])
    reach = nonzero(rms(blocks.x - system.equilibrium, axis=0))
    distances = [rms((each.x - system.equilibrium) / reach, axis=1) for each in pilot]
    raw = _residuals(fit, pilot)
    correlated = lack_of_fit.correlated_part(raw)
    sizes = np.array([each.size for each in fit.regressions])
    findings = [
        np.array(recurring),
        lack_of_fit.fading_part(distances, left),
        np.where(correlated > _MOST_CORRELATED * sizes, correlated, 0),
    ]
    systematic = np.max(findings, axis=0)
    # Noise that stays in the states makes a residual that follows them too.
    systematic[systematic < 2 * from_noise] = 0
    systematic = np.where(lack_of_fit.too_smooth(raw), _left_over(fit), systematic)
    return replace(fit, systematic=systematic, correlated=correlated)


def _allow_for_noise(
    fit: PolicyFit, levels: Array, pulls: Array, freedom: float, seed: int
) -> tuple[PolicyFit, Array]:
    """The fit with its bias, rank and uncertainty, and the RMS that state noise adds to controls.

    ``levels`` is the noise that is still in the visited states.
    """
    assert fit.state_noise
    system = fit.probes.system
    effects = noise.noise_effects(system, fit.visited, levels, fit.regressions)
    bias = np.concatenate([effect.bias for effect in effects])
    unseen, from_noise = [], []
    for control, each, effect in zip(
        system.program.controls, fit.regressions, effects, strict=True
    ):
        on_domain = fit.probes.policy_rows[:, control.policy]
        drowned = excitation.drowned(each, effect.rows, on_domain, fit.state_noise.confirmed)
        if not drowned.size:
            drowned = excitation.vague(each, pulls[:, control.policy], on_domain)
        unseen.append(np.hstack([each.unseen, drowned]))
        from_noise.append(np.linalg.norm(effect.rows @ each.weights))
    if fit.spacing:  # the bias that is taken out is itself an estimate
        pulls = np.vstack([pulls, 0.3 * bias])
    return replace(
        fit,
        weights=fit.weights - bias if fit.spacing else fit.weights,
        unseen=unseen,
        uncertainty=Uncertainty.of(pulls, freedom, bias, seed),
    ), np.array(from_noise)


def _allow_for_colour(fit: PolicyFit, pilot: Sequence[Piece]) -> PolicyFit:
    """Roughness shows only a part of coloured noise; the residual tells how small a part."""
    system, raw = fit.probes.system, _residuals(fit, pilot)
    colour = float(np.max(rms(np.concatenate(raw), axis=0) / nonzero(noise.roughness(raw))))
    if not 2 < colour < 50:
        return fit
    levels = colour * noise.roughness([each.x for each in pilot])
    levels /= max(noise.explained_share(system, fit.visited, levels, fit.regressions), 1)
    effects = noise.noise_effects(system, fit.visited, levels, fit.regressions)
    unseen = list(fit.unseen)
    for index, control in enumerate(system.program.controls):
        if not unseen[index].size:
            on_domain = fit.probes.policy_rows[:, control.policy]
            unseen[index] = excitation.drowned(
                fit.regressions[index], effects[index].rows, on_domain, True
            )
    return replace(fit, unseen=unseen)
