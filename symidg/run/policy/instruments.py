"""The rows of the policy's regression, for states that are measured with noise.

Noise on the states biases least squares (errors in variables). The instrument of each row is
therefore the mean of the rows before it: it moves with the state, but shares neither the row's
sensor noise nor the motor noise that comes after it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array, Flags, nonzero, rms
from symidg.build.system import System
from symidg.emit.learner_layout import DOUBLE
from symidg.run.data.channels import Channels
from symidg.run.linear import NEGLIGIBLE
from symidg.run.policy.regression import Regression

#: At least this share of a residual's variance is taken not to grow with the control.
_LEAST_WHITE = 0.01


@dataclass(frozen=True, eq=False)
class Instruments:
    #: Whether the rows follow each other in time.
    trajectory: bool
    #: For each control, whether its terms need instruments. If not, they stand for themselves.
    needed: Flags
    #: For each policy term, the share of its change from row to row that is sensor noise. It is 0
    #: for a term that is linear in the states.
    noise_shares: Array
    #: For each control, a and b: its residual's variance is as a + b times its recent square. None
    #: if all rows count alike.
    variances: Array | None = None

    @classmethod
    def of(cls, system: System, channels: Channels, plain: Sequence[Regression]) -> "Instruments":
        """``plain`` is each control's least-squares fit."""
        steps, spread = channels.differences(channels.x, 1), nonzero(channels.x.std(axis=0))
        enough = 2 * len(steps) >= len(channels.x)
        trajectory = bool(enough and (rms(steps, axis=0) / spread).min() <= 0.5**0.5)
        needed = np.array([trajectory and not each.unbiased for each in plain])
        return cls(trajectory, needed, np.zeros(system.program.policy_size))

    def curved(self, system: System, channels: Channels, weights: Array) -> "Instruments":
        """These, allowing also for the curvature of the terms of a policy like ``weights``."""
        terms, shares = system("policy_rows", channels.x), self.noise_shares.copy()
        curved = rms(_jensen_gap(system, channels, terms), axis=0) > NEGLIGIBLE * rms(terms, axis=0)
        unseen = _unseen_shares(system, channels, weights) * self.needed
        for control, share in zip(system.program.controls, unseen, strict=True):
            shares[control.policy] = share * curved[control.policy]
        return replace(self, noise_shares=shares)

    def weighted(self, system: System, channels: Channels, weights: Array) -> "Instruments":
        """These, for weighted least squares: a residual that is not white grows with the control.

        So do the errors of a basis, and of a solver that made the data.
        """
        left = (channels.u - system("policy", channels.x, weights)) * channels.usable
        squares, whole = _recent_squares(system, channels), nonzero(rms(left, axis=0)) ** 2
        white = np.minimum(rms(channels.differences(left, 3), axis=0) ** 2 / whole, 1)
        variances = np.array(
            [np.maximum(white, _LEAST_WHITE), (1 - white) / nonzero(squares.mean(axis=0))]
        )
        # The residual keeps its size.
        scale = np.mean(left**2 / (variances[0] + variances[1] * squares), axis=0) / whole
        return replace(self, variances=variances * nonzero(scale))

    def row_weights(self, system: System, channels: Channels) -> Array:
        """(rows, controls); 0 where a row is not usable."""
        if self.variances is None:
            return channels.usable * 1.0
        constant, growth = self.variances
        return np.asarray(
            channels.usable / np.sqrt(constant + growth * _recent_squares(system, channels))
        )

    def terms(self, system: System, channels: Channels) -> Array:
        """The policy's terms, without the mean that noise adds to curved ones."""
        terms = system("policy_rows", channels.x)
        if self.noise_shares.any():
            terms = terms + 2 * self.noise_shares * _jensen_gap(system, channels, terms)
        return terms

    def __call__(self, channels: Channels, terms: Array, control: int) -> Array:
        return channels.past_mean(terms, DOUBLE.instrument_rows) if self.needed[control] else terms


def _recent_squares(system: System, channels: Channels) -> Array:
    return channels.past_mean((channels.u - system.trim) ** 2, DOUBLE.instrument_rows)


def _jensen_gap(system: System, channels: Channels, terms: Array) -> Array:
    """The terms at the mean of two successive states, less their own mean.

    That mean state has half the noise, so twice this gap undoes the noise to second order.
    """
    middle = system("policy_rows", channels.later(channels.x, -0.5))
    return np.nan_to_num(middle - channels.later(terms, -0.5), posinf=0, neginf=0)


def _unseen_shares(system: System, channels: Channels, weights: Array) -> Array:
    """For each control, the share of the policy's steps that the control does not follow.

    That share is noise of the sensors. The rest is motion, or noise that the player saw too. Rows
    count as in the fit, by the size of the policy.
    """
    fitted = system("policy", channels.x, weights)
    left = np.where(channels.usable, channels.u - fitted, np.nan)
    if channels.usable.mean() < 0.5:  # a held control has no neighbours
        left = channels.u - fitted
    size = channels.past_mean(fitted - system.trim, DOUBLE.instrument_rows)
    size = size[:-1][~channels.cuts[1:]]
    asked, missed = (size * channels.differences(each, 1) for each in (fitted, left))
    asked, missed = asked * np.isfinite(missed), np.nan_to_num(missed)
    return np.clip(-(asked * missed).sum(axis=0) / nonzero(np.square(asked).sum(axis=0)), 0, 1)


def state_noise(system: System, channels: Channels, weights: Array) -> Array:
    """Each state's white noise; zeros if the controls follow it, so that the players saw it."""
    fitted = system("policy", channels.x, weights)
    # A smooth signal has no third differences.
    x, u, asked = (channels.differences(each, 3) for each in (channels.x, channels.u, fitted))
    if len(x) <= 2 * DOUBLE.instrument_rows:
        return np.zeros(channels.x.shape[1])
    clearest = np.argmax(rms(asked, axis=0) / nonzero(rms(u, axis=0)))
    u, asked = u[:, clearest], asked[:, clearest]
    return np.asarray(rms(x, axis=0) * (2 * u @ asked < asked @ asked))
