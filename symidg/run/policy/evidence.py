"""Weigh a fit against its noise: its bias, its rank, and whether its residual is noise at all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from symidg.arrays import Array, nonzero, rms
from symidg.run.data.recording import Piece
from symidg.run.policy import excitation, lack_of_fit, noise
from symidg.run.policy.blocks import Blocks
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.uncertainty import Uncertainty

#: A correlated residual above this share of the control is not accepted as noise.
_MOST_CORRELATED = 0.25


def allow_for_noise(
    fit: PolicyFit, levels: Array, scores: Array, freedom: float, seed: int
) -> tuple[PolicyFit, Array]:
    """The fit with its bias, rank and uncertainty, and the RMS that state noise adds to controls.

    ``levels`` is the noise that is still in the visited states.
    """
    assert fit.state_noise
    system = fit.points.system
    effects = noise.noise_effects(system, fit.visited, levels, fit.regressions)
    bias = np.concatenate([effect.bias for effect in effects])
    unseen, from_noise = [], []
    for control, each, effect in zip(
        system.program.controls, fit.regressions, effects, strict=True
    ):
        on_domain = fit.points.policy_rows[:, control.policy]
        drowned = excitation.drowned(each, effect.rows, on_domain, fit.state_noise.confirmed)
        if not drowned.size:
            drowned = excitation.vague(each, scores[:, control.policy], on_domain)
        unseen.append(np.hstack([each.unseen, drowned]))
        from_noise.append(np.linalg.norm(effect.rows @ each.weights))
    if fit.spacing:  # the bias that is taken out is itself an estimate
        scores = np.vstack([scores, 0.3 * bias])
    return replace(
        fit,
        weights=fit.weights - bias if fit.spacing else fit.weights,
        unseen=unseen,
        uncertainty=Uncertainty.of(scores, freedom, bias, seed),
    ), np.array(from_noise)


def allow_for_colour(fit: PolicyFit, pilot: Sequence[Piece], raw: Sequence[Array]) -> PolicyFit:
    """Roughness shows only a part of coloured noise; the ``raw`` residuals tell what part."""
    system = fit.points.system
    colour = float(np.max(rms(np.concatenate(raw), axis=0) / nonzero(noise.roughness(raw))))
    if not 2 < colour < 50:
        return fit
    levels = colour * noise.roughness([each.x for each in pilot])
    levels /= max(noise.explained_share(system, fit.visited, levels, fit.regressions), 1)
    effects = noise.noise_effects(system, fit.visited, levels, fit.regressions)
    unseen = list(fit.unseen)
    for index, control in enumerate(system.program.controls):
        if not unseen[index].size:
            on_domain = fit.points.policy_rows[:, control.policy]
            unseen[index] = excitation.drowned(
                fit.regressions[index], effects[index].rows, on_domain, True
            )
    return replace(fit, unseen=unseen)


def examine_residual(
    fit: PolicyFit,
    smoothed: Sequence[Piece],
    pilot: Sequence[Piece],
    raw: Sequence[Array],
    blocks: Blocks,
    from_noise: Array | float,
) -> PolicyFit:
    """The fit with the parts of its residual that are no noise, and that are correlated.

    ``raw`` holds the residuals of the ``pilot`` before it was ``smoothed``.
    """
    system = fit.points.system
    (sketched,) = fit.residuals([Piece(blocks.x, blocks.u)])
    columns = zip((blocks.u - system.trim - sketched).T, sketched.T, strict=True)
    recurring = [lack_of_fit.state_dependent_part(blocks.x, *pair) for pair in columns]
    left = fit.residuals(smoothed)
    reach = nonzero(rms(blocks.x - system.equilibrium, axis=0))
    distances = [rms((each.x - system.equilibrium) / reach, axis=1) for each in pilot]
    correlated = lack_of_fit.correlated_part(raw)
    sizes = np.array([each.size for each in fit.regressions])
    findings = [
        np.array(recurring),
        lack_of_fit.fading_part(distances, left),
        np.where(correlated > _MOST_CORRELATED * sizes, correlated, 0),
    ]
    systematic = np.max(findings, axis=0)
    # Noise that stays in the states makes a residual that follows them too.
    systematic[systematic < 2 * from_noise] = 0
    systematic = np.where(lack_of_fit.too_smooth(raw), fit.left_over, systematic)
    return replace(fit, systematic=systematic, correlated=correlated)
