"""Measure the noise on the states, smooth it away, and tell what is left of its effect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array, nonzero, rms, triangular
from symidg.build.system import System
from symidg.run.collocation import Collocation
from symidg.run.data.recording import Piece
from symidg.run.data.stretches import clock
from symidg.run.policy.regression import Regression
from symidg.run.policy.survey import fold

_DEGREE = 3
_SPACINGS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)


@dataclass(frozen=True, eq=False)
class StateNoise:
    """Noise in the recorded states that the players did not see."""

    #: Each state's standard deviation; only an upper bound unless the noise was ``confirmed``.
    levels: Array
    #: The samples between the knots of the smoothing spline that helps most; 0 if none helps.
    spacing: int = 0

    @property
    def confirmed(self) -> bool:
        return self.spacing > 0


def roughness(signals: Sequence[Array]) -> Array:
    """Each channel's white noise level, from third differences, which a smooth signal lacks."""
    differences = [np.diff(signal, 3, axis=0) for signal in signals if len(signal) > 3]
    if not differences:
        return np.concatenate(signals).std(axis=0)
    return rms(np.concatenate(differences), axis=0) / np.sqrt(20)


def smooth(stretch: Piece, spacing: int) -> Piece:
    """The stretch with its states replaced by a least-squares cubic spline."""
    count = len(stretch.x)
    if not spacing or count < 2 * (_DEGREE + 1):
        return stretch
    from scipy.interpolate import make_lsq_spline

    t = clock(stretch)
    at = np.linspace(0, count - 1, max(count // spacing, 1) + 1).round().astype(int)
    knots = np.pad(t[at], _DEGREE, mode="edge")
    return replace(stretch, x=make_lsq_spline(t, stretch.x, knots, _DEGREE)(t))


def scatter(stretch: Piece, smoothed: Piece, spacing: int) -> Array:
    """The noise that smoothing leaves in each sample: more at the ends, and where there was more.

    What smoothing removed is given random signs and smoothed again, a few times over.
    """
    removed = stretch.x - smoothed.x
    signs = np.random.default_rng(stretch.start).choice([-1.0, 1.0], (len(removed), 4, 1))
    draws = (signs * removed[:, None]).reshape(len(removed), -1)
    left = smooth(replace(stretch, x=draws), spacing).x
    return rms(left.reshape(len(removed), 4, -1), axis=1)


def measure_state_noise(
    points: Collocation, pilot: Sequence[Piece], fits: Sequence[Regression]
) -> StateNoise:
    """The controls are the witness: smoothing helps to explain them only if noise hid the states.

    So states that are rough in earnest, or are no trajectory at all, are left alone.
    """
    system = points.system
    x, u = (np.concatenate([getattr(each, name) for each in pilot]) for name in "xu")
    levels = roughness([each.x for each in pilot])
    share = explained_share(system, x, levels, fits)
    if share < 0.05:
        return StateNoise(levels)
    floors = np.array([1e-12 * fit.size or 1.0 for fit in fits])

    def misfit(states: Array) -> float:
        factors, _ = fold(system, states, u)
        if not factors.finite:
            return np.inf  # the spline left the states on which the game is defined
        residuals = [each.residual for each in factors.regressions(points.whiteners)]
        return float(np.log(floors + residuals).sum())

    # Smoothing has to beat chance to be chosen.
    best, least, smoothed = 0, misfit(x) - 4 * len(fits) / len(x), x
    for spacing in _SPACINGS:
        states = np.concatenate([smooth(each, spacing).x for each in pilot])
        if (score := misfit(states)) < least:
            best, least, smoothed = spacing, score, states
        elif score > least + 0.1 or spacing > max(len(each.x) for each in pilot):
            break
    if not best:
        return StateNoise(levels / max(share, 1))
    return StateNoise(np.maximum(levels, rms(x - smoothed, axis=0)), best)


def explained_share(system: System, x: Array, levels: Array, fits: Sequence[Regression]) -> float:
    """How many times the residual such noise would cause, for the control where that is most."""
    x = x[:: 1 + len(x) // 2048]
    changes = _jolts(system, x, levels)[0] - system("policy_rows", x)
    caused = [
        rms(np.nan_to_num(changes[:, control.policy]) @ fit.weights)
        for control, fit in zip(system.program.controls, fits, strict=True)
    ]
    return float(np.max(caused / nonzero([fit.residual for fit in fits])))


@dataclass(frozen=True, eq=False)
class NoiseEffect:
    """What noise on the states does to one control's regression."""

    #: The expected error of the weights.
    bias: Array
    #: Like ``Regression.on_data``, for the part of the terms that is only noise.
    rows: Array


def noise_effects(
    system: System, x: Array, levels: Array, fits: Sequence[Regression]
) -> list[NoiseEffect]:
    """Found by adding as much noise again to the samples ``x``, with both signs."""
    copies = (1 + 2048 // len(x), 1)
    x, levels = np.tile(x, copies), np.tile(np.broadcast_to(levels, x.shape), copies)
    plain = np.tile(system("policy_rows", x), (2, 1))
    jolted = np.vstack(_jolts(system, x, levels))
    defined = np.isfinite(jolted - plain).all(axis=1, keepdims=True)
    jolted, changes = np.where(defined, jolted, 0), np.where(defined, jolted - plain, 0)
    effects = []
    for control, fit in zip(system.program.controls, fits, strict=True):
        change = changes[:, control.policy]
        score = jolted[:, control.policy].T @ (change @ fit.weights) / len(change)
        rows = triangular(change) / np.sqrt(len(change))
        effects.append(NoiseEffect(-fit.whitener @ (fit.whitener.T @ score), rows))
    return effects


def _jolts(system: System, x: Array, levels: Array) -> list[Array]:
    noise = levels * np.random.default_rng(0).standard_normal(x.shape)
    return [system("policy_rows", x + sign * noise) for sign in (1, -1)]


def correlation_time(residuals: Array) -> float:
    """Over how many samples the residuals (samples, controls) stay correlated, at the most."""
    count = len(residuals)
    spectrum = np.fft.rfft(residuals, 2 * count, axis=0)
    covariance = np.fft.irfft(abs(spectrum) ** 2, axis=0)[:count]
    correlation = covariance / nonzero(covariance[0])
    # Past the first negative value there is only sampling error.
    counted = np.cumprod(correlation > 0, axis=0)
    return max(float(2 * (correlation * counted).sum(axis=0).max() - 1), 1.0)
