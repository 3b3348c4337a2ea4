"""Confidence intervals and significance, from a covariance that rests on few clusters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtri, stdtrit

from symidg.arrays import Array, nonzero, triangular

#: The chance that sound data make any of a control's tests significant, and their number.
FAMILY_LEVEL, _TESTS = 0.02, 10
_SKETCH = 12


def half_widths(effects: Array, freedom: float) -> Array:
    """The 95% bound of quantities whose errors have the covariance ``effects.T @ effects``."""
    return np.asarray(stdtrit(freedom, 0.975) * np.linalg.norm(effects, axis=0))


def critical_norm(effects: Array, freedom: float) -> float:
    """The norm that a vector with such errors must exceed to be significant.

    Its square is taken as a scaled F variable (G. E. P. Box's approximation).
    """
    return float(
        critical_norms(
            effects.reshape(1, len(effects), effects.size // (len(effects) or 1)), freedom
        )[0]
    )


def critical_norms(effects: Array, freedom: float) -> Array:
    """Likewise for several vectors (vectors, components, entries)."""
    sizes = np.linalg.norm(effects, axis=(1, 2))
    units = effects / nonzero(sizes)[:, None, None]
    units = units if units.shape[1] <= units.shape[2] else units.swapaxes(1, 2)
    dimensions = 1 / nonzero(np.square(units @ units.swapaxes(1, 2)).sum(axis=(1, 2)))
    return np.asarray(
        sizes * fdtri(dimensions, dimensions * freedom, 1 - FAMILY_LEVEL / _TESTS) ** 0.5
    )


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How far the estimated policy weights may be from the true ones."""

    #: (components, policy weights); their outer products sum to the covariance.
    components: Array
    #: The degrees of freedom of that covariance.
    freedom: float
    #: An error, of either sign, that the data can neither show nor rule out.
    bias: Array

    @classmethod
    def of(cls, components: Array, freedom: float, bias: Array) -> "Uncertainty":
        many = len(components) > components.shape[1]
        return cls(triangular(components) if many else components, freedom, bias)

    def sketch(self) -> "Uncertainty":
        """With a few random combinations in place of many components, where each costs much."""
        if len(self.components) <= _SKETCH:
            return self
        signs = np.random.default_rng(0).choice([-1, 1], (_SKETCH, len(self.components)))
        return replace(self, components=signs @ self.components / np.sqrt(_SKETCH))

    @property
    def errors(self) -> Array:
        """The components and then the bias. The methods take a linear function's value at each."""
        return np.vstack([self.components, self.bias])

    def half_widths(self, effects: Array) -> Array:
        """Of 95% intervals."""
        return half_widths(effects[:-1], self.freedom) + abs(effects[-1])

    def critical_norm(self, effects: Array) -> float:
        return critical_norm(effects[:-1], self.freedom) + float(np.linalg.norm(effects[-1]))

    def critical_norms(self, effects: Array) -> Array:
        """Of each vector in ``effects`` (errors, entries, vectors)."""
        each = np.moveaxis(effects, 2, 0)
        return critical_norms(each[:, :-1], self.freedom) + np.linalg.norm(each[:, -1], axis=1)
