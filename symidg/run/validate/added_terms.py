"""One control's regression on the excerpt, with terms added to those of its policy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symidg.arrays import Array, Flags, beside, combined, nonzero, rms, rows_at
from symidg.derive.program import ControlLayout, PlayerLayout
from symidg.emit.learner_layout import DOUBLE
from symidg.run.clusters import Clusters, instrumental, sandwich
from symidg.run.data.channels import Channels
from symidg.run.data.outliers import Sensors
from symidg.run.data.reaction import signal_features
from symidg.run.linear import gram_of, least_squares, rough_factor, whitener
from symidg.run.policy.description import gains
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.fitting import Evidence
from symidg.run.uncertainty import Uncertainty, critical_norm
from symidg.run.validate.findings import Cause


@dataclass(frozen=True, eq=False)
class Model:
    """A regression whose first terms are the policy's, and the components of its error."""

    weights: Array
    errors: Array
    #: Gives the residual, with each cluster predicted from the others.
    residual: Callable[[], Array]


@dataclass(frozen=True, eq=False)
class Test:
    """Of a model's last terms."""

    model: Model
    #: Their RMS beyond what the other terms span, relative to the control.
    size: float
    significant: bool


@dataclass(frozen=True, eq=False)
class Extensible:
    fit: PolicyFit
    evidence: Evidence
    index: int
    all_terms: Array
    #: Terms smaller than this share of the control are never significant.
    tolerance: float

    def test(self, tested: Array, *others: Array, guide: Array | None = None) -> Test:
        """``others`` are in the model either way; they must not depend on the present row.

        ``guide`` has the instruments of ``tested``, if the usual ones will not do.
        """
        past = beside(self.past, *others, self.instrument(tested) if guide is None else guide)
        terms, count = beside(self.terms, *others, tested), tested.shape[1]
        model, rows = self.regress(terms, past), self.usable.sum()
        beyond = rough_factor(self._masked(past))[-count:, -count:] / np.sqrt(rows)
        size = float(np.linalg.norm(beyond @ model.weights[-count:])) / self.size

        def exceeds(errors: Array, freedom: float) -> bool:
            noise = critical_norm(errors[:, -count:] @ beyond.T, freedom)
            return size > self.tolerance + noise / self.size

        # The jackknife has no error for a term that only one cluster shows, but its rows do.
        significant = exceeds(model.errors, self._clusters.freedom) and exceeds(
            sandwich(self._masked(past), self._masked(terms), self.effort - terms @ model.weights),
            rows,
        )
        return Test(model, size, significant)

    def regress(self, terms: Array, past: Array) -> Model:
        clusters = self._clusters
        z, x, y = map(self._masked, (past, terms, self.effort[:, None]))
        found = instrumental(z, x, y, clusters)
        weights, errors = (each[..., 0] for each in found)

        def residual() -> Array:
            shares = zip(np.split(terms, clusters.edges[1:]), weights - errors, strict=True)
            return self.effort - np.concatenate([rows @ without for rows, without in shares])

        return Model(weights, errors, residual)

    def leaves(self, model: Model) -> float:
        """The RMS of the smoothed residual."""
        return self.smoothed_size(model.residual())

    def smoothed_size(self, values: Array) -> float:
        """The RMS of their means over short blocks."""
        return float(rms(self._block_means(values[:, None])))

    def rough_fit(self, known: Array, *terms: Array) -> float:
        """What least squares leaves of the control's means over short blocks, for searches.

        ``known`` has such means of further terms.
        """
        means, effort = beside(known, *map(self._block_means, terms)), self._effort_means
        # The normal equations are accurate enough to choose by.
        gram = gram_of(means)
        gram.flat[:: len(gram) + 1] = nonzero(gram.diagonal()) * (1 + 1e-13)
        return float(rms(effort - means @ np.linalg.solve(gram, effort @ means)))

    def cause(self, code: str, model: Model, size: float, seen: str, remedy: str) -> Cause:
        """With the policy that ``model`` finds."""
        regression = self.fit.regressions[self.index]
        place, count, white = self.layout.policy, len(regression.strengths), regression.whitener
        change = np.zeros(len(self.fit.weights))
        change[place] = white @ (model.weights[:count] - self.base.weights[:count])
        errors = np.zeros((len(model.errors), len(change)))
        errors[:, place] = model.errors[:, :count] @ white.T
        uncertainty = Uncertainty.of(errors, self._clusters.freedom, 0 * change)
        # Without instruments, noise on the states bends the fit by up to its own size.
        bare = not self.evidence.instruments.needed[self.index]
        scatter = float(rms(model.residual()[self.usable])) if bare else 0.0
        excused = size * self.size <= self.rounding + self._curvature + scatter
        return Cause(code, seen, remedy, change, uncertainty, self.layout.player, excused=excused)

    def instrument(self, terms: Array) -> Array:
        """Means over the past; where the signals are better, less what those do not explain."""
        means = self.evidence.instruments(self.channels, terms, self.index)
        if self.index not in self.evidence.instruments.first_stages:
            return means
        return means - self._unexplained @ (self._unexplained.T @ means)

    @cached_property
    def _unexplained(self) -> Array:
        """An orthonormal basis of that part of the policy's own terms."""
        instruments = self.evidence.instruments
        own = self.all_terms[:, self.layout.policy]
        features = signal_features(self.channels)
        left = instruments(self.channels, own, self.index)
        left = left - features @ least_squares(features, left)
        return left @ whitener(left)

    @property
    def channels(self) -> Channels:
        return self.evidence.channels

    @property
    def layout(self) -> ControlLayout:
        return self.fit.points.system.program.controls[self.index]

    @property
    def player(self) -> PlayerLayout:
        return self.fit.points.system.program.players[self.layout.player]

    @cached_property
    def usable(self) -> Flags:
        return self.evidence.instruments.usable(self.channels)[:, self.index]

    @cached_property
    def terms(self) -> Array:
        """The policy's, orthonormal on the data, and then the feedforward's."""
        white, system = self.fit.regressions[self.index].whitener, self.fit.points.system
        terms = self.evidence.instruments.regressors(
            system, self.channels, self.all_terms, self.index
        )
        return beside(combined(terms[:, : len(white)], white), terms[:, len(white) :])

    @cached_property
    def past(self) -> Array:
        return self.instrument(self.terms)

    @cached_property
    def ones(self) -> Array:
        return np.ones((len(self.all_terms), 1))

    @cached_property
    def means(self) -> Array:
        """Of the terms and of the ones, over short blocks."""
        return self._block_means(beside(self.terms, self.ones))

    @cached_property
    def effort(self) -> Array:
        return self.evidence.instruments.efforts(self.fit.points.system, self.channels)[
            :, self.index
        ]

    @cached_property
    def size(self) -> float:
        return float(nonzero(rms(self.effort[self.usable])))

    @cached_property
    def base(self) -> Model:
        return self.regress(self.terms, self.past)

    def _block_means(self, values: Array) -> Array:
        kept = values if self._share == 1 else rows_at(values, np.flatnonzero(self.usable))
        length = max(round(DOUBLE.instrument_rows * self._share), 1)
        whole = len(kept) // length
        blocks = kept[: whole * length].T.reshape(kept.shape[1], whole, length)
        return (blocks @ np.full(length, 1 / length)).T

    def _masked(self, values: Array) -> Array:
        return values if self._share == 1 else values * self.usable[:, None]

    @cached_property
    def _share(self) -> float:
        return float(self.usable.mean())

    @cached_property
    def _effort_means(self) -> Array:
        return self._block_means(self.effort[:, None])[:, 0]

    @cached_property
    def _clusters(self) -> Clusters:
        return Clusters.of_rows(
            self._masked(self.past), self._masked(self.terms), self.channels.new_run
        )

    @cached_property
    def rounding(self) -> float:
        """The most that rounding adds to the residual. Near rest it does not average out."""
        quanta = (self.evidence.trial.corrector.sensors or Sensors.of(self.channels)).quanta
        gain = np.nan_to_num(gains(self.fit.points.system, self.fit.weights)[self.index])
        return (
            float(abs(gain) @ quanta[: len(gain)] + quanta[self.channels.x.shape[1] + self.index])
            / 2
        )

    @cached_property
    def _curvature(self) -> float:
        """The shift that noise gives to curved terms, which is removed only to second order."""
        place, plain = self.layout.policy, self.fit.points.system("policy_rows", self.channels.x)
        plain = self.evidence.instruments.smoothed(self.channels, plain)
        shift = (self.all_terms - plain)[:, place] @ self.fit.weights[place]
        return self.smoothed_size(shift)
