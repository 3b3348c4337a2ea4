"""The rows of the policy's regression, for states that are measured with noise.

Noise on the states biases least squares (errors in variables). The instrument of each row is
therefore the mean of the rows before it: it moves with the state, but shares neither the row's
sensor noise nor the motor noise that comes after it. Where recorded signals move the states,
the response to those is a better one still, since it shares no noise at all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from symidg.arrays import Array, Flags, Indices, beside, combined, nonzero, rms
from symidg.build.system import System
from symidg.emit.learner_layout import DOUBLE
from symidg.run.clusters import cross_moments
from symidg.run.data.channels import Channels
from symidg.run.data.reaction import signal_features
from symidg.run.linear import NEGLIGIBLE, rough_factor, whitener
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.regression import Regression

#: At least this share of a residual's variance is taken not to grow with the control.
_LEAST_WHITE = 0.01
#: The signals are the instruments if they predict this share of every combination of the terms.
_EXPLAINED = 0.2
_FOLDS, _FOLD_ROWS = 4, 512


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
    #: Where channels are differences of others, both sides of the regression are smoothed over so
    #: many rows to either side, and the instruments lie so many rows further back.
    window: int = 0
    gap: int = 0
    #: By control, what takes ``signal_features`` to its instruments, where they do so well. There
    #: is a matrix for each fold of time, fitted on the other folds so as not to fit this one's
    #: noise.
    first_stages: Mapping[int, Array] = field(default_factory=dict)
    fold_seconds: float = 1.0
    #: Whether some control does without them since they would add more error than they remove.
    dropped: bool = False
    #: Whether sums of the rows' products keep enough digits, so that no QR factor is needed.
    well_conditioned: bool = False

    @classmethod
    def none(cls, system: System) -> "Instruments":
        """For plain least squares."""
        return cls(False, np.zeros(len(system.trim), bool), np.zeros(system.program.policy_size))

    @classmethod
    def of(cls, system: System, channels: Channels, plain: Sequence[Regression]) -> "Instruments":
        """``plain`` is each control's least-squares fit."""
        states = channels.states
        steps, spread = channels.differences(states, 1), nonzero(states.std(axis=0))
        enough = 2 * len(steps) >= len(states)
        trajectory = bool(enough and (rms(steps, axis=0) / spread).min() <= 0.5**0.5)
        needed = np.array([trajectory and not each.exact for each in plain])
        sound = all(each.well_conditioned for each in plain)
        found = cls(
            trajectory, needed, np.zeros(system.program.policy_size), well_conditioned=sound
        )
        if needed.any():
            found = found.for_differences(system, channels, bool(channels.usable.mean() > 0.5))
        if not (needed.any() and channels.signals.any() and channels.t is not None):
            return found
        rows = min(_FOLD_ROWS, np.median(channels.last - channels.first + 1) / _FOLDS)
        found = replace(found, fold_seconds=float(rows * channels.step))
        return replace(found, first_stages=found._first_stages(system, channels))

    def for_differences(
        self, system: System, channels: Channels, smooth: bool = True
    ) -> "Instruments":
        """These, with the window and the gap that channels need if they are differences."""
        if not (order := system.program.derivative_order):
            return self
        window = _window(system, channels) if smooth else 0
        return replace(self, window=window, gap=2 * (window + order))

    def curved(self, fit: PolicyFit, channels: Channels) -> "Instruments":
        """These, allowing also for the curvature of the terms of a policy like that of ``fit``."""
        system = fit.points.system
        terms, shares = system("policy_rows", channels.x), self.noise_shares.copy()
        curved = rms(_jensen_gap(system, channels, terms), axis=0) > NEGLIGIBLE * rms(terms, axis=0)
        unseen = _unseen_shares(fit, channels) * self.needed
        for control, share in zip(system.program.controls, unseen, strict=True):
            shares[control.policy] = share * curved[control.policy]
        return replace(self, noise_shares=shares)

    def weighted(self, fit: PolicyFit, channels: Channels) -> "Instruments":
        """These, for weighted least squares: a residual that is not white grows with the control.

        So do the errors of a basis, and of a solver that made the data.
        """
        left = (channels.u - fit.asked(channels)) * channels.usable
        squares, whole = (
            _recent_squares(fit.points.system, channels),
            nonzero(rms(left, axis=0)) ** 2,
        )
        white = np.minimum(rms(channels.differences(left, 3), axis=0) ** 2 / whole, 1)
        variances = np.array(
            [np.maximum(white, _LEAST_WHITE), (1 - white) / nonzero(squares.mean(axis=0))]
        )
        # The residual keeps its size.
        scale = np.mean(left**2 / (variances[0] + variances[1] * squares), axis=0) / whole
        return replace(self, variances=variances * nonzero(scale))

    def usable(self, channels: Channels) -> Flags:
        """The rows whose whole window is."""
        usable, rows = channels.usable, channels.rows
        for shift in range(1, self.window + 1):
            usable = (
                usable
                & channels.later(channels.usable, shift)
                & channels.later(channels.usable, -shift)
            )
        if not self.gap:
            return usable
        reach = self.gap // 2
        return (
            usable & ((rows - reach >= channels.first) & (rows + reach <= channels.last))[:, None]
        )

    def row_weights(self, system: System, channels: Channels) -> Array:
        """(rows, controls); 0 where a row is not usable."""
        if self.variances is None:
            return self.usable(channels) * 1.0
        constant, growth = self.variances
        variances = constant + growth * _recent_squares(system, channels)
        return np.asarray(self.usable(channels) / np.sqrt(variances))

    def smoothed(self, channels: Channels, values: Array) -> Array:
        if not self.window:
            return values
        shifts = np.arange(-self.window, self.window + 1)
        shares = np.cos(np.pi / 2 * shifts / (self.window + 1)) ** 2 / (self.window + 1)
        return np.asarray(
            sum(
                a * channels.later(values, at)
                for at, a in zip(shifts.tolist(), shares, strict=True)
            )
        )

    def terms(self, system: System, channels: Channels) -> Array:
        """The policy's terms, without the mean that noise adds to curved ones."""
        terms = system("policy_rows", channels.x)
        if self.noise_shares.any():
            terms = terms + 2 * self.noise_shares * _jensen_gap(system, channels, terms)
        return self.smoothed(channels, terms)

    def efforts(self, system: System, channels: Channels) -> Array:
        return self.smoothed(channels, channels.u - system.trims(channels.x))

    def regressors(self, system: System, channels: Channels, terms: Array, control: int) -> Array:
        """A control's share of ``terms``, and then its feedforward terms."""
        own = terms[:, system.program.controls[control].policy]
        return self._with_feedforward(system, channels, own, control)

    def of_regressors(
        self, system: System, channels: Channels, terms: Array, control: int
    ) -> Array:
        """Their instruments. The feedforward terms stand for themselves."""
        own = terms[:, system.program.controls[control].policy]
        if control in self.first_stages:
            own = self._from_signals(channels, self.first_stages[control])
        else:
            own = self(channels, own, control)
        return self._with_feedforward(system, channels, own, control)

    def afresh(self, channels: Channels, terms: Array, control: int) -> Array:
        """Instruments of the same kind for other terms, on the excerpt."""
        if control not in self.first_stages:
            return self(channels, terms, control)
        return self._from_signals(
            channels, self._cross_fit(channels, signal_features(channels), terms)
        )

    def __call__(self, channels: Channels, terms: Array, control: int) -> Array:
        """The instruments from the past, for any terms."""
        if not self.needed[control]:
            return terms
        means = channels.past_mean(terms, DOUBLE.instrument_rows)
        return channels.later(means, -self.gap) if self.gap else means

    def _with_feedforward(
        self, system: System, channels: Channels, own: Array, control: int
    ) -> Array:
        player = system.program.players[system.program.controls[control].player]
        if not player.feedforward:
            return own
        return beside(own, self.smoothed(channels, channels.feedforward[:, player.fed]))

    def _first_stages(self, system: System, channels: Channels) -> dict[int, Array]:
        features, terms, found = signal_features(channels), self.terms(system, channels), {}
        for control in np.flatnonzero(self.needed).tolist():
            mask, count = (
                self.usable(channels)[:, [control]],
                len(system.program.controls[control].terms),
            )
            x, z = self.regressors(system, channels, terms, control) * mask, features * mask
            own, fed = x[:, :count], x[:, count:] @ whitener(x[:, count:])
            stage = self._cross_fit(channels, z, own)
            left = own - self._predict(channels, z, stage)
            left, own = (each - fed @ (fed.T @ each) for each in (left, own))
            if (white := whitener(own)).size and np.linalg.norm(
                left @ white, 2
            ) ** 2 < 1 - _EXPLAINED:
                found[control] = stage
        return found

    def _folds(self, channels: Channels) -> Indices:
        assert channels.t is not None
        return np.floor(channels.t / self.fold_seconds).astype(np.intp) % _FOLDS

    def _cross_fit(self, channels: Channels, features: Array, terms: Array) -> Array:
        """With a ridge, so that no direction that the other folds hardly show is extrapolated."""
        white, folds = whitener(rough_factor(features), 1e-6), self._folds(channels)
        z, ridge = combined(features, white), 1e-2 * np.eye(white.shape[1])
        # Folds come in long spells, whose sums are taken without a copy.
        edges = np.flatnonzero(np.diff(folds, prepend=-1))
        sums = cross_moments(z, beside(z, terms), edges)
        others = [
            np.split(sums[folds[edges] != at].sum(axis=0), [len(ridge)], axis=1)
            for at in range(_FOLDS)
        ]
        return np.array([white @ np.linalg.solve(a + ridge, b) for a, b in others])

    def _predict(self, channels: Channels, features: Array, stage: Array) -> Array:
        return np.asarray((features @ stage)[self._folds(channels), channels.rows])

    def _from_signals(self, channels: Channels, stage: Array) -> Array:
        """The noise of differences cancels only against a smooth instrument, so folds fade out."""
        found = self._predict(channels, signal_features(channels), stage)
        if not self.gap or channels.t is None:
            return found
        to_edge = 0.5 - abs(channels.t / self.fold_seconds % 1 - 0.5)
        return np.asarray(found * np.sin(np.minimum(5 * to_edge, 1) * np.pi / 2)[:, None] ** 2)


def _window(system: System, channels: Channels) -> int:
    """About the rows in which the liveliest state changes by a quarter of its size."""
    rows = DOUBLE.instrument_rows
    slow = channels.past_mean(system.offsets(channels.x), rows)
    pace = rms(channels.later(slow, rows) - slow, axis=0) / nonzero(rms(slow, axis=0)) / rows
    return int(
        np.clip(
            0.25 / nonzero(np.median(pace)),
            1,
            min(32, np.median(channels.last - channels.first) / 16 + 1),
        )
    )


def _recent_squares(system: System, channels: Channels) -> Array:
    return channels.past_mean((channels.u - system.trims(channels.x)) ** 2, DOUBLE.instrument_rows)


def _jensen_gap(system: System, channels: Channels, terms: Array) -> Array:
    """The terms at the mean of two successive states, less their own mean.

    That mean state has half the noise, so twice this gap undoes the noise to second order.
    """
    middle = system("policy_rows", channels.later(channels.x, -0.5))
    return np.nan_to_num(middle - channels.later(terms, -0.5), posinf=0, neginf=0)


def _unseen_shares(fit: PolicyFit, channels: Channels) -> Array:
    """For each control, the share of the policy's steps that the control does not follow.

    That share is noise of the sensors. The rest is motion, or noise that the player saw too. Rows
    count as in the fit, by the size of the policy.
    """
    fitted = fit.asked(channels)
    left = np.where(channels.usable, channels.u - fitted, np.nan)
    if channels.usable.mean() < 0.5:  # a held control has no neighbours
        left = channels.u - fitted
    size = channels.past_mean(fitted - fit.points.system.trims(channels.x), DOUBLE.instrument_rows)
    size = size[:-1][~channels.cuts[1:]]
    asked, missed = (size * channels.differences(each, 1) for each in (fitted, left))
    asked, missed = asked * np.isfinite(missed), np.nan_to_num(missed)
    return np.clip(-(asked * missed).sum(axis=0) / nonzero(np.square(asked).sum(axis=0)), 0, 1)


def state_noise(fit: PolicyFit, channels: Channels) -> Array:
    """Each state's white noise; zeros if the controls follow it, so that the players saw it."""
    fitted = fit.asked(channels)
    # A smooth signal has no third differences.
    x, u, asked = (channels.differences(each, 3) for each in (channels.states, channels.u, fitted))
    if len(x) <= 2 * DOUBLE.instrument_rows:
        return np.zeros(x.shape[1])
    clearest = np.argmax(rms(asked, axis=0) / nonzero(rms(u, axis=0)))
    u, asked = u[:, clearest], asked[:, clearest]
    return np.asarray(rms(x, axis=0) * (2 * u @ asked < asked @ asked))
