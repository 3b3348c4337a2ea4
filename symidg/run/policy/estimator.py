"""From moments to the policy: instrumental variables, with a cluster-robust covariance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from symidg.arrays import Array, rms, triangular
from symidg.emit.learner_layout import DOUBLE
from symidg.run.clusters import Clusters, jackknife
from symidg.run.collocation import Collocation
from symidg.run.policy.feedforward import joint_least_squares, separated
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.moments import Moments
from symidg.run.policy.regression import Regression
from symidg.run.policy.survey import Factors
from symidg.run.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Canonical:
    """Combinations of a control's terms, and of its instruments, that go together in pairs.

    Both are orthonormal on the data, and only those of a pair are correlated.
    """

    terms: Array
    instruments: Array
    correlations: Array
    #: The policy, and the combinations of terms whose instruments are too weak to tell it.
    weights: Array
    weak: Array

    @classmethod
    def of(cls, fit: Regression, rows: Array) -> "Canonical":
        white = fit.whitener
        rank = white.shape[1]
        if fit.exact or not rank:  # the terms are their own instruments
            return cls(white, white, np.ones(rank), fit.weights, white[:, :0])
        top = _on_instruments(fit, rows)
        left, correlations, right = np.linalg.svd(top[:, rank:-1])
        squares = correlations**2
        strong = squares * fit.count > DOUBLE.strong_instrument * (1 - squares)
        terms, left, correlations = white @ right.T, left[:, strong], correlations[strong]
        weights = terms[:, strong] @ (left.T @ top[:, -1] / correlations)
        instruments = white @ np.linalg.lstsq(top[:, :rank], left, rcond=None)[0]
        return cls(terms[:, strong], instruments, correlations, weights, terms[:, ~strong])


def _on_instruments(fit: Regression, rows: Array) -> Array:
    """The whitened instruments and terms, and the control, in an orthonormal basis of the first."""
    white = fit.whitener
    size, rank = white.shape
    whitened = np.hstack([rows[:, :size] @ white, rows[:, size:-1] @ white, rows[:, -1:]])
    return np.asarray(triangular(whitened)[:rank] / np.sqrt(fit.count))


def worth_instruments(fit: Regression, rows: Array) -> bool:
    """Whether they add less variance than the bias that they could remove, squared.

    They do not on nearly clean data, nor in a loop that settles in a few rows.
    """
    if not (rank := len(fit.strengths)):
        return True
    weakest = np.linalg.svd(_on_instruments(fit, rows)[:, rank:-1], compute_uv=False)[-1]
    return bool((1 + fit.count * fit.noise_share**2) * weakest**2 > 1)


def least_squares_fit(points: Collocation, factors: Factors, visited: Array) -> PolicyFit:
    """With no allowance for noise."""
    return separated(joint_least_squares(points, factors, visited), factors)


def estimate(points: Collocation, moments: Moments, visited: Array) -> PolicyFit:
    plain = joint_least_squares(points, moments.factors, visited)
    return separated(plain if plain.exact else _instrumental(plain, moments), moments.factors)


def _instrumental(plain: PolicyFit, moments: Moments) -> PolicyFit:
    pairs = list(map(Canonical.of, plain.regressions, moments.instrumented))
    crosses: list[Array] = []
    scores: list[Array] = []
    for pair, cells, fit in zip(pairs, moments.cells, plain.regressions, strict=True):
        unit = (pair.instruments / pair.correlations).T / (fit.count or 1)
        crosses.append(unit @ cells[:, :, :-1] @ pair.terms)
        scores.append(unit @ cells @ np.append(-pair.weights, 1)[:, None])
    clusters = Clusters.of_cells(crosses, moments.new_run)
    components = [
        jackknife(*(np.add.reduceat(each, clusters.edges) for each in sums))[..., 0] @ pair.terms.T
        for pair, *sums in zip(pairs, crosses, scores, strict=True)
    ]
    weights = np.concatenate([pair.weights for pair in pairs])
    return replace(
        plain,
        weights=weights,
        unseen=[np.hstack([a, pair.weak]) for a, pair in zip(plain.unseen, pairs, strict=True)],
        uncertainty=Uncertainty.of(np.hstack(components), clusters.freedom, 0 * weights),
        strong=[pair.terms * pair.correlations for pair in pairs],
    )


def with_independent_errors(points: Collocation, factors: Factors, visited: Array) -> PolicyFit:
    """Least squares with the textbook covariance, for when there are no clusters."""
    plain = joint_least_squares(points, factors, visited)
    spare = [max(fit.count - len(fit.strengths), 1) for fit in plain.regressions]
    parts = zip(plain.regressions, spare, strict=True)
    components = block_diag(*(fit.whitener.T * fit.residual / np.sqrt(n) for fit, n in parts))
    uncertainty = Uncertainty.of(components, min(spare), 0 * plain.weights)
    return separated(replace(plain, uncertainty=uncertainty), factors)


def with_attenuation(fit: PolicyFit, shared: Array, most: float = np.inf) -> PolicyFit:
    """Allow for noise on the states that their instruments have too, such as drift.

    ``shared`` is the mean square of the part of each control's residual that its instruments share.
    That is taken to come from noise of one relative size on all states, up to the size ``most``.
    Directions that such noise could be half of (RMS) are unseen, and the others get its bias.
    """
    if fit.uncertainty is None:
        return fit
    biases, unseen, jolts = [], [], _jolts(fit)
    for control, each, left, known in zip(
        fit.points.system.program.controls, fit.regressions, shared, fit.unseen, strict=True
    ):
        jolted = jolts[:, control.policy] * (not each.exact)
        effect = jolted @ fit.weights[control.policy]
        level = min(np.sqrt(left) / (np.linalg.norm(effect) or 1e-300), most, 1e3)
        _, shares, right = np.linalg.svd(level * jolted @ each.whitener, full_matrices=False)
        directions, clear = each.whitener @ right.T, shares < 0.5
        pull = directions[:, clear].T @ (level**2 * effect @ jolted)
        biases.append(directions[:, clear] @ (pull / (1 - shares[clear] ** 2)))
        unseen.append(known if known.size else directions[:, ~clear])
    uncertainty = replace(fit.uncertainty, bias=np.concatenate(biases))
    return replace(fit, unseen=unseen, uncertainty=uncertainty)


def _jolts(fit: PolicyFit) -> Array:
    """Rows with the moments of the terms' change, for noise as large as each state's RMS."""
    system, x = fit.points.system, fit.visited[:: 1 + len(fit.visited) // 128]
    sizes = rms(system.offsets(fit.visited), axis=0)
    steps = 1e-6 * sizes[:, None] * np.eye(len(sizes), x.shape[1])
    plain = system("policy_rows", x)
    changes = np.vstack([system("policy_rows", x + step) - plain for step in steps])
    return np.asarray(np.nan_to_num(changes, posinf=0, neginf=0) * 1e6 / np.sqrt(len(x)))
