"""Directions of a control's policy that the data show, but not clearly enough."""

import numpy as np

from symidg.arrays import Array, rms
from symidg.run.policy.regression import Regression


def drowned(fit: Regression, noise_rows: Array, on_domain: Array, confirmed: bool) -> Array:
    """The directions along which the data vary little more than their noise does."""
    _, shares, right = np.linalg.svd(noise_rows @ fit.whitener, full_matrices=False)
    directions = fit.whitener @ right.T
    sizes = rms(on_domain @ directions, axis=0)
    if confirmed:
        return (directions / sizes)[:, shares > 0.5]
    # The level is then only a bound. That is telling for a direction which is weak anyway, and for
    # states that look like noise and explain nothing, as at rest.
    weak = (shares > 0.2) & (sizes * fit.strengths[:1] > 20)
    idle = (shares > 0.7) & (fit.residual > 0.9 * fit.size)
    return (directions / sizes)[:, weak | idle]


def vague(fit: Regression, scores: Array, on_domain: Array) -> Array:
    """The directions whose standard error on the domain is a good part of the control itself."""
    _, errors, right = np.linalg.svd(scores @ (on_domain.T @ on_domain @ fit.seen) / len(on_domain))
    size = max(float(rms(on_domain @ fit.weights)), fit.size)
    return fit.seen @ right[: np.count_nonzero(errors > 0.25 * size)].T
