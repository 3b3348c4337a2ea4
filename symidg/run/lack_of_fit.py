"""Tell a residual that is noise from one that shows a policy outside the value basis."""

from collections.abc import Sequence

import numpy as np

from symidg.arrays import Array, nonzero, rms
from symidg.build.system import System
from symidg.run.blocks import Sketch
from symidg.run.noise import roughness
from symidg.run.survey import unsaturated

_NEIGHBOURS = 4
_GROUPS = 16


def residuals(system: System, weights: Array, x: Array, u: Array) -> Array:
    """What the policy leaves of the controls; 0 where their player was at a limit."""
    left = u - system("policy", x, weights)
    for index, player in enumerate(system.program.players):
        if (free := unsaturated(system, index, u)) is not None:
            left[~free, player.controls.start : player.controls.stop] = 0
    return left


def too_smooth(stretches: Sequence[Array]) -> Array:
    """For each control, whether its residual lacks the roughness that any sensor's noise has."""
    return np.asarray(roughness(stretches) < 0.003 * rms(np.concatenate(stretches), axis=0))


def state_dependent_part(sketch: Sketch, left: Array, memory: float) -> Array:
    """For each control, the RMS of the part of its residual that recurs with the state.

    Noise, however coloured, is not repeated when a state comes round again much later or in another
    run; an error of the policy is. The part is 0 unless it is both large and significant.
    """
    if len(left) < 2 * _GROUPS:
        return np.zeros(left.shape[1])
    from scipy.spatial.distance import cdist

    x = sketch.x / nonzero(sketch.x.std(axis=0))
    distances = cdist(x, x, "sqeuclidean")
    related = abs(sketch.index[:, None] - sketch.index) <= memory
    distances[related & (sketch.stretch[:, None] == sketch.stretch)] = np.inf
    nearest = np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
    usable = np.isfinite(np.take_along_axis(distances, nearest, axis=1))
    products = left * (left[nearest] * usable[..., None]).mean(axis=1)
    # Whole spans of time are the independent observations, not the samples.
    spans = np.array([span.mean(axis=0) for span in np.array_split(products, _GROUPS)])
    shared, error = products.mean(axis=0), spans.std(axis=0, ddof=1) / np.sqrt(_GROUPS)
    variance = np.mean(left**2, axis=0)
    large = (shared > 0.1 * variance) & (shared > 3 * error)
    return np.sqrt(np.where(large, shared, 0))
