"""Fit every control's policy, and gather the evidence on how far to trust it."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array, rms
from symidg.build.system import System
from symidg.errors import SymidgWarning
from symidg.run import lack_of_fit, noise
from symidg.run.blocks import fold_blocks
from symidg.run.data import Part, Piece
from symidg.run.probes import Probes, domain_box, quasi_random
from symidg.run.regression import Regression
from symidg.run.stretches import stretches
from symidg.run.survey import Factors, survey
from symidg.run.uncertainty import Uncertainty, independent_pulls, jackknife

_MOST_BLOCKS = 64
_FEWEST_BLOCKS = 8
#: Any sensor's noise is rougher than this; a smoother residual is an error of the policy.
_LEAST_ROUGHNESS = 0.003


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
    state_noise = noise.measure_state_noise(probes, pilot, fit.regressions)
    spacing = state_noise.spacing if smoothing else 0
    left = [_residuals(fit, noise.smooth(stretch, spacing)) for stretch in pilot]
    memory = max(noise.correlation_time(np.concatenate(left)), spacing / 2)
    count = int(np.clip(found.samples / (4 * memory), _FEWEST_BLOCKS, _MOST_BLOCKS))
    blocks = fold_blocks(system, parts, sizes, spacing, -(-found.samples // count), executor)
    factors = list(blocks.factors.values())
    fit = _plain_fit(probes, Factors.merge(factors), found.samples, [blocks.x])
    fit = replace(fit, state_noise=state_noise, spacing=spacing)
    levels = blocks.scatter if spacing else state_noise.levels
    fit, from_noise = _allow_for_noise(fit, levels, *jackknife(factors, fit.regressions), seed)

    left_over = np.nan_to_num(lack_of_fit.residuals(system, fit.weights, blocks.x, blocks.u))
    columns = zip((blocks.u - system.trim - left_over).T, left_over.T, strict=True)
    recurring = np.array([lack_of_fit.state_dependent_part(blocks.x, *pair) for pair in columns])
    # Noise that stays in the states makes a residual that recurs with them too.
    recurring[recurring < (2 * from_noise if state_noise.confirmed else 0)] = 0
    whole = np.array([each.residual for each in fit.regressions])
    white = lack_of_fit.white_share([_residuals(fit, stretch) for stretch in pilot])
    return replace(
        fit,
        systematic=np.where(white < _LEAST_ROUGHNESS, whole, recurring),
        correlated=np.where(white < 0.5, whole * np.sqrt(1 - np.minimum(white, 1) ** 2), 0),
    )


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


def _residuals(fit: PolicyFit, stretch: Piece) -> Array:
    left = lack_of_fit.residuals(fit.probes.system, fit.weights, stretch.x, stretch.u)
    return np.nan_to_num(left)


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
        drowned = _drowned(each, effect.rows, on_domain, fit.state_noise.confirmed)
        if not drowned.size:
            drowned = _vague(each, pulls[:, control.policy], on_domain)
        unseen.append(np.hstack([each.unseen, drowned]))
        from_noise.append(np.linalg.norm(effect.rows @ each.weights))
    return replace(
        fit,
        weights=fit.weights - bias if fit.spacing else fit.weights,
        unseen=unseen,
        uncertainty=Uncertainty.of(pulls, freedom, bias, seed),
    ), np.array(from_noise)


def _drowned(fit: Regression, noise_rows: Array, on_domain: Array, confirmed: bool) -> Array:
    """The directions along which the data vary little more than their noise does."""
    _, shares, right = np.linalg.svd(noise_rows @ fit.whitener, full_matrices=False)
    directions = fit.whitener @ right.T
    sizes = rms(on_domain @ directions, axis=0)
    if confirmed:
        return (directions / sizes)[:, shares > 0.5]
    # The level is then only a bound, which is telling just for directions that are weak anyway.
    return (directions / sizes)[:, (shares > 0.2) & (sizes * fit.strengths[:1] > 20)]


def _vague(fit: Regression, pulls: Array, on_domain: Array) -> Array:
    """The directions whose standard error on the domain is a good part of the control itself."""
    _, errors, right = np.linalg.svd(pulls @ (on_domain.T @ on_domain @ fit.seen) / len(on_domain))
    size = max(float(rms(on_domain @ fit.weights)), fit.size)
    return fit.seen @ right[: np.count_nonzero(errors > 0.25 * size)].T
