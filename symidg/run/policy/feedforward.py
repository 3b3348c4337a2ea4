"""Feedforward terms are fitted with the policy, and then kept from the costs."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from symidg.arrays import Array, triangular
from symidg.run.collocation import Collocation
from symidg.run.linear import column_sizes, whitener
from symidg.run.policy.fit import Feedforward, PolicyFit
from symidg.run.policy.regression import Regression
from symidg.run.policy.survey import Factors
from symidg.run.uncertainty import Uncertainty


def joint_least_squares(points: Collocation, factors: Factors, visited: Array) -> PolicyFit:
    """Its weights are, for each control, those of the policy and then those of the feedforward."""
    whiteners = []
    for white, triangle, count in zip(
        points.whiteners, factors.triangles, factors.counts, strict=True
    ):
        if (fed := triangle[:, len(white) : -1]).size:
            white = block_diag(white, np.diag(1 / column_sizes(fed / np.sqrt(count or 1))))
        whiteners.append(white)
    fits = factors.regressions(whiteners)
    weights = np.concatenate([fit.weights for fit in fits])
    return PolicyFit(points, fits, weights, visited, [fit.unseen for fit in fits])


def separated(joint: PolicyFit, factors: Factors) -> PolicyFit:
    """The policy's regression on what the feedforward terms leave (Frisch, Waugh and Lovell)."""
    points, program = joint.points, joint.points.system.program
    if len(joint.weights) == program.policy_size:
        return joint
    components: Array = np.empty((0, len(joint.weights)))
    components = components if joint.uncertainty is None else joint.uncertainty.components
    shape = (program.players[-1].fed.stop, len(program.controls))
    weights, errors, open_ = (
        np.zeros(shape),
        np.zeros((len(components), *shape)),
        np.zeros(shape, bool),
    )
    regressions, unseen, strong, first = [], [], [], 0
    places: list[int] = []
    for index, (control, whole) in enumerate(zip(program.controls, joint.regressions, strict=True)):
        count, fed, rows = (
            len(control.terms),
            program.players[control.player].fed,
            factors.triangles[index],
        )
        added = slice(first + count, first + len(whole.weights))
        places += range(first, added.start)
        weights[fed, index], errors[:, fed, index], first = (
            joint.weights[added],
            components[:, added],
            added.stop,
        )
        sizes = column_sizes(whole.on_data[:, count:])[:, None]
        open_[fed, index] = np.linalg.norm(whole.unseen[count:] * sizes, axis=1) > 1e-6

        basis, rest = (
            rows[:, count:-1] @ whitener(rows[:, count:-1]),
            np.c_[rows[:, :count], rows[:, -1]],
        )
        own = Regression.solve(
            triangular(rest - basis @ (basis.T @ rest)), whole.count, points.whiteners[index]
        )
        regressions.append(own)
        unseen.append(np.hstack([own.unseen, joint.unseen[index][:count, whole.unseen.shape[1] :]]))
        if joint.strong is not None:
            _, values, right = np.linalg.svd(
                own.on_data @ joint.strong[index][:count], full_matrices=False
            )
            strong.append(joint.strong[index][:count] @ right[values > 1e-6].T)
    doubt = joint.uncertainty
    return replace(
        joint,
        regressions=regressions,
        weights=joint.weights[places],
        unseen=unseen,
        uncertainty=doubt and Uncertainty(components[:, places], doubt.freedom, doubt.bias[places]),
        strong=strong or None,
        feedforward=Feedforward(weights, errors, open_),
    )
