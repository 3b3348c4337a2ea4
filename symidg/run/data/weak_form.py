"""The dynamics as a second witness of the data.

Integrated against a window that vanishes at its ends (a modulating function), ẋ = f + G u needs no
derivative of a noisy signal. What it leaves shows faults of timing, and of the model.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from symidg.arrays import Array, Flags, Indices, nonzero, rms, triangular
from symidg.build.system import System
from symidg.run.clusters import Clusters, instrumental, predicted
from symidg.run.data.channels import Channels
from symidg.run.data.reaction import signal_features
from symidg.run.data.unrecorded import reconstructed
from symidg.run.linear import least_squares
from symidg.run.uncertainty import critical_norm

#: Rates whose errors are below this share of their size count alike.
_QUIET = 3e-3


@dataclass(frozen=True, eq=False)
class Systematic:
    """The part of some windowed rates that follows the state, relative to the rates' sizes."""

    #: A vector whose norm is its RMS, and the components of that vector's error.
    vector: Array
    errors: Array

    def less(self, factor: float, other: "Systematic") -> "Systematic":
        return Systematic(self.vector - factor * other.vector, self.errors - factor * other.errors)


@dataclass(frozen=True, eq=False)
class WeakForm:
    """Means over triangular windows; each array has a row for each window."""

    system: System
    channels: Channels
    #: Takes the increments from each row to the next to mean rates. All span as many rows.
    windows: sparse.csr_matrix
    #: The first row of each window's stretch, and whether a run starts with the window.
    origins: Indices
    new_run: Flags
    #: For each control, whether it is known to stay as it is until the next row.
    held: Flags
    #: The seconds by which such a control changes before the next row, for each step.
    sooner: Array | float = 0.0

    @classmethod
    def of(cls, system: System, channels: Channels, held: Flags) -> "WeakForm | None":
        """None if the samples have no times, or their stretches are too short to tell anything."""
        if channels.t is None:
            return None
        first, steps = channels.first[:-1], np.diff(channels.t) * ~channels.cuts[1:]
        rates = system.rates(channels.x, channels.u)
        if np.count_nonzero(steps) < 0.9 * np.count_nonzero(~channels.cuts[1:]):
            return None  # the stamps repeat, so they are not the samples' times
        if not (steps.any() and np.isfinite(rates).all()):
            return None
        # A window lasts about as long as the motion takes to change.
        pace = rms(rms(rates, axis=0) / nonzero(rms(system.offsets(channels.x), axis=0)))
        spans = channels.last[:-1] - first
        half = int(np.clip(0.4 / nonzero(pace * channels.step), 2, max(np.median(spans) // 8, 2)))
        ages, around = channels.ages[:-1], np.arange(-half, half)
        centres = np.flatnonzero((ages % half == 0) & (ages > 0) & (ages + half <= spans))
        centres = centres[steps[centres[:, None] + around].any(axis=1)]
        if len(centres) <= 2 * len(system.equilibrium) + 2:
            return None
        rows = centres[:, None] + around
        weights = (half - abs(around + 0.5)) * (steps[rows] > 0)
        weights /= (weights * steps[rows]).sum(axis=1, keepdims=True)
        entries = weights.ravel(), rows.ravel(), np.arange(len(centres) + 1) * len(around)
        windows = sparse.csr_matrix(entries, (len(centres), len(steps)))
        runs = np.cumsum(channels.new_run)[centres]
        new_run = np.diff(runs, prepend=-1) > 0
        return cls(system, channels, windows, channels.first[centres], new_run, held)

    def at(self, system: System) -> "WeakForm":
        """With other parameters, on which the unrecorded controls depend too."""
        return replace(self, system=system, channels=reconstructed(system, self.channels))

    def mean(self, values: Array) -> Array:
        """By the trapezoidal rule."""
        return np.asarray(self.windows @ ((values[1:] + values[:-1]) / 2 * self._steps))

    @cached_property
    def motion(self) -> Array:
        """The recorded rates."""
        return np.asarray(self.windows @ np.diff(self.channels.states, axis=0))

    @cached_property
    def residual(self) -> Array:
        """The recorded rates less the declared ones."""
        if self.system.program.discrete:
            return np.asarray(self.motion - self.windows @ (self.rates[:-1] * self._steps))
        left = self.motion - self.mean(self.rates) - self.curvature
        if self.held.any():
            left += self.lateness(np.flatnonzero(self.held).tolist(), self._steps / 2 - self.sooner)
        return left

    def lateness(self, controls: list[int], seconds: Array | None = None) -> Array:
        """The residual that some controls cause if they are logged so late; by default one row."""
        x, u = self.channels.x, self.channels.u
        moved = u[:-1].copy(order="F")
        moved[:, controls] = u[1:, controls]
        change = self.system.rates(x[:-1], moved) - self.rates[:-1]
        return np.asarray(self.windows @ (change * (self._steps if seconds is None else seconds)))

    @property
    def unexplained(self) -> float:
        """The greatest share of a rate that the dynamics miss, for any reason but white noise."""
        left = np.maximum(rms(self.residual, axis=0) ** 2 - self.white_noise**2, 0)
        return float((np.sqrt(left) / self.sizes).max())

    @cached_property
    def white_noise(self) -> Array:
        """The RMS that the sensors' white noise gives each recorded rate."""
        ends = np.diff(self.windows.data.reshape(len(self.origins), -1), prepend=0, append=0)
        noise = rms(self.channels.differences(self.channels.states, 3), axis=0)
        return np.asarray(noise * np.sqrt(np.square(ends).sum() / len(ends)))

    @cached_property
    def smoothing(self) -> float:
        """The share of white noise that is left in a ``mean``."""
        return float(self.channels.step * np.sqrt(self.windows.power(2).sum() / len(self.origins)))

    def systematic(self, rates: Array) -> Systematic:
        """A disturbance moves the state, and so seems to follow it.

        The rates are therefore regressed on the response to each stretch's first state and to the
        signals, which no disturbance touches (an Anderson-Rubin test). Without those nothing shows.
        """
        return self._trusted(self._regressed(rates))

    def _trusted(self, regressed: tuple[Array, Array]) -> Systematic:
        vector, errors = (each * self._trust for each in regressed)
        return Systematic(vector.ravel(), errors.reshape(len(errors), -1))

    @cached_property
    def missed(self) -> Systematic:
        return self._trusted(self._of_residual)

    @cached_property
    def _of_residual(self) -> tuple[Array, Array]:
        return self._regressed(self.residual)

    @property
    def misses(self) -> Array:
        """For each rate, the systematic part of its residual, relative to its size."""
        return np.asarray(np.linalg.norm(self._of_residual[0], axis=0))

    def _regressed(self, rates: Array) -> tuple[Array, Array]:
        z, x = self._response, self._states
        weights = least_squares(z, rates)
        # As far as the free response is the state, what follows the state is no noise.
        noise = rates - x @ least_squares(x, z @ weights)
        norm = triangular(z) / np.sqrt(len(rates))
        errors = instrumental(z, z, noise, self.clusters)[1]
        return norm @ weights / self.sizes, norm @ errors / self.sizes

    @cached_property
    def _trust(self) -> Array:
        """A disturbed rate counts less, so that it does not drown what the others show."""
        errors = np.linalg.norm(self._of_residual[1], axis=(0, 1))
        return np.asarray(_QUIET / np.hypot(errors, _QUIET))

    @property
    def missing_drift(self) -> Array:
        """The residual as a matrix (states, rates) that multiplies the state's offset."""
        return instrumental(self._response, self._states, self.residual, self.clusters)[0]

    @cached_property
    def beyond_drift(self) -> Array:
        """What that leaves of the residual."""
        return self.residual - self._states @ self.missing_drift

    def significant(self, part: Systematic, floor: float = 0.0) -> bool:
        """Whether it exceeds ``floor``, its noise, and the error of the integration rule."""
        noise = critical_norm(part.errors, self.clusters.freedom)
        return bool(np.linalg.norm(part.vector) > floor + noise + self.rule_error)

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters.of_rows(self._states, self._states, self.new_run)

    @cached_property
    def _steps(self) -> Array:
        assert self.channels.t is not None
        return np.diff(self.channels.t)[:, None]

    @cached_property
    def rates(self) -> Array:
        return self.system.rates(self.channels.x, self.channels.u)

    @cached_property
    def curvature(self) -> Array:
        """The trapezoidal rule's leading error, from the rates' slopes."""
        channels = self.channels
        if self.system.program.discrete:
            return 0 * self.motion
        assert channels.t is not None
        both = np.column_stack([self.rates, channels.t])
        change = channels.later(both, 1) - channels.later(both, -1)
        slopes = change[:, :-1] / nonzero(change[:, -1:])
        return np.asarray(self.windows @ (np.diff(slopes, axis=0) * -(self._steps**2) / 12))

    @cached_property
    def rule_error(self) -> float:
        return float(np.linalg.norm(self.systematic(self.curvature).vector))

    @cached_property
    def sizes(self) -> Array:
        return nonzero(np.maximum(rms(self.motion, axis=0), rms(self.mean(self.rates), axis=0)))

    @cached_property
    def _states(self) -> Array:
        return self.mean(self.system.offsets(self.channels.x))

    @cached_property
    def causes(self) -> Array:
        """What moves the state, and is known not to be moved by it."""
        return np.hstack([self._free_response, self.mean(signal_features(self.channels))])

    @cached_property
    def _response(self) -> Array:
        if not self.channels.signals.any():
            return self._free_response
        return predicted(self.causes, self._states, self.clusters)

    @cached_property
    def _free_response(self) -> Array:
        states, follows = self._states, np.diff(self.origins) == 0
        advance: Array = np.zeros((states.shape[1],) * 2)
        if follows.any():
            advance = least_squares(states[:-1][follows], states[1:][follows])
            advance /= max(abs(np.linalg.eigvals(advance)).max(), 1)
        response = self.system.offsets(self.channels.x[self.origins])
        ages = 1 + np.arange(len(states)) - np.searchsorted(self.origins, self.origins)
        for bit in range(int(ages.max()).bit_length()):  # advance**age, by repeated squaring
            chosen = (ages >> bit) & 1 > 0
            response[chosen] = response[chosen] @ advance
            advance = advance @ advance
        return response
