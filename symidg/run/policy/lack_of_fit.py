"""Tell a residual that is noise from one that shows a policy outside the value basis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from symidg.arrays import Array, nonzero, rms, triangular
from symidg.build.system import System
from symidg.run.data.saturation import unsaturated
from symidg.run.policy.noise import correlation_time, roughness

_FOLDS = 8


def residuals(system: System, weights: Array, x: Array, u: Array) -> Array:
    """What the policy leaves of the controls; 0 where their player was at a limit."""
    left = u - system("policy", x, weights)
    for index, player in enumerate(system.program.players):
        if (free := unsaturated(system, index, u)) is not None:
            left[~free, player.controls.start : player.controls.stop] = 0
    return left


def correlated_part(stretches: Sequence[Array]) -> Array:
    """For each control, its residual's RMS without the white noise, if that is most of it."""
    whole, white = rms(np.concatenate(stretches), axis=0), roughness(stretches)
    return np.sqrt(np.where(white < 0.7 * whole, whole**2 - white**2, 0))


def too_smooth(stretches: Sequence[Array]) -> NDArray[np.bool_]:
    """For each control, whether its residual lacks the roughness that any sensor's noise has."""
    return np.asarray(roughness(stretches) < 0.003 * rms(np.concatenate(stretches), axis=0))


def fading_part(distances: Sequence[Array], stretches: Sequence[Array]) -> Array:
    """For each control, the RMS of a correlated residual that fades towards the equilibrium.

    A sensor's noise goes on when the system comes to rest; an error of the policy does not.
    """
    distance = np.concatenate([each[1:] for each in distances])
    if len(distance) < 60:
        return np.zeros(stretches[0].shape[1])
    order = np.argsort(distance)
    near, far = order[: len(order) // 5], order[-len(order) // 3 :]
    # Products of neighbours leave out white noise, which may well grow with the signal.
    shared = np.concatenate([each[1:] * each[:-1] for each in stretches])
    whole = np.concatenate([each[1:] ** 2 for each in stretches])
    at_rest = np.maximum(shared[near].mean(0), 0) + 2 * whole[near].mean(0) / np.sqrt(len(near))
    fades = shared[far].mean(0) > np.maximum(10 * at_rest, 0.5 * whole[far].mean(0))
    return np.sqrt(np.where(fades, np.maximum(shared.mean(0), 0), 0))


def state_dependent_part(x: Array, fitted: Array, left: Array) -> float:
    """The RMS of the part of one control's residual ``left`` that recurs with the state.

    Noise, however coloured, is not repeated when a state comes round again much later or in another
    run; an error of the policy is. So a flexible model learns the residual, and has to predict it
    over spans of time that it has not seen. The part is 0 unless it is large and significant.
    """
    if len(left) < 4 * _FOLDS or not left.any():
        return 0.0
    features = _features(x, fitted)
    folds = np.array_split(np.arange(len(left)), _FOLDS)
    factors = [triangular(np.column_stack([features[fold], left[fold]])) for fold in folds]
    ridge = np.eye(features.shape[1], features.shape[1] + 1) * np.sqrt(len(left) * 1e-3)
    predicted = np.empty(len(left))
    for index, fold in enumerate(folds):
        rest = triangular(np.vstack([ridge, *factors[:index], *factors[index + 1 :]]))
        predicted[fold] = features[fold] @ solve_triangular(rest[:-1, :-1], rest[:-1, -1])
    correlation = float(np.mean(left * predicted) / nonzero(rms(left) * rms(predicted)))
    independent = len(left) / correlation_time(left[:, None])
    clear = correlation > max(0.3, 3.5 / np.sqrt(independent))
    return correlation * float(rms(left)) if clear else 0.0


def _features(x: Array, fitted: Array) -> Array:
    """An offset and a gain that vary piecewise linearly with each state, and with the control."""
    variables = np.column_stack([x, fitted])
    places = (variables - variables.min(axis=0)) / nonzero(np.ptp(variables, axis=0))
    knots = int(np.clip(min(len(x) // 8, 96) // variables.shape[1], 2, 17))
    hats = np.maximum(1 - abs(places[..., None] * (knots - 1) - np.arange(knots)), 0)
    offsets = hats.reshape(len(x), -1)
    return np.hstack([offsets, offsets * (fitted / nonzero(rms(fitted)))[:, None]])
