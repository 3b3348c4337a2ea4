"""Estimate a player's reaction delay: a search over whole rows, and then steps with instruments."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, nonzero, rms
from symidg.derive.program import Program
from symidg.emit.learner_layout import DOUBLE
from symidg.run.clusters import Clusters, instrumental
from symidg.run.costs import Reaction
from symidg.run.data.channels import Channels
from symidg.run.linear import least_squares, whitener
from symidg.run.policy.trials import Trial
from symidg.run.uncertainty import critical_norm, half_widths

#: No delay is sought beyond these seconds or, on a slow log, these rows.
_LONGEST, _LONGEST_ROWS = 1.0, 20
_CANDIDATES, _MOST_STEPS = 128, 10
#: A delay is not shown if the other terms span all but this share of the control's rate.
_SPANNED = 1e-3
#: The rows over which that rate is taken: for the step, and to show that it holds further on.
_SPANS = (2, 8)


class Delay(NamedTuple):
    """In seconds."""

    seconds: float
    #: Its standard error, and its 95% interval.
    error: float
    interval: tuple[float, float]
    shown: bool


def longest_delay(channels: Channels) -> float:
    """In rows."""
    longest = 100 if channels.t is None else max(_LONGEST / channels.step, _LONGEST_ROWS)
    return float(min(longest, np.median(channels.ages) / 2))


def declared_delays(program: Program) -> list[Delay]:
    return [Delay(at, 0, (at, at), True) for at in Reaction.declared(program).delays.tolist()]


def with_delays(trial: Trial) -> tuple[Trial, list[Delay]]:
    """With each player's delay, as declared or estimated."""
    program = trial.points.system.program
    delays = declared_delays(program)
    for index, player in enumerate(program.players):
        if player.delay is None:
            delays[index] = _estimate(trial, index)
            trial = trial.with_delay(index, delays[index].seconds)
    return trial, delays


def retried(trial: Trial, index: int) -> Delay | None:
    """A player's delay as it is, unless that is significantly off; None if it does not show."""
    seconds, found = float(trial.delays[index]), _step(trial, index)
    best = _search(trial.with_delay(index, 0), index, int(longest_delay(trial.aligned)))
    if found is not None and abs(best * trial.aligned.step - seconds) <= _reach(trial, seconds):
        change, errors, freedom = found
        if abs(max(change, -seconds)) <= critical_norm(errors, freedom):
            return Delay(seconds, float(np.linalg.norm(errors)), (seconds, seconds), True)
    delay = _estimate(trial, index, best)
    if not delay.shown:
        return None
    freedom = trial.fit.uncertainty.freedom if trial.fit.uncertainty else np.inf
    off = abs(delay.seconds - seconds) > critical_norm(np.array([[delay.error]]), freedom)
    return delay if off else delay._replace(seconds=seconds)


def _reach(trial: Trial, seconds: float) -> float:
    """How far one step can be trusted."""
    return max(2 * trial.aligned.step, seconds / 4)


def _estimate(trial: Trial, index: int, best: float | None = None) -> Delay:
    """``best`` is what ``_search`` finds."""
    step, longest = trial.aligned.step, int(longest_delay(trial.aligned))
    best = _search(trial.with_delay(index, 0), index, longest) if best is None else best
    unknown = Delay(best * step, 0, (0, longest * step), False)
    seconds, damping, previous = best * step, 1.0, 0.0
    for _ in range(_MOST_STEPS):
        if (found := _step(trial.with_delay(index, seconds), index)) is None:
            return unknown
        change, errors, freedom = found
        damping /= 2 if change * previous < 0 else 1  # the start of a run puts a kink at the delay
        reach = _reach(trial, seconds)
        moved = max(seconds + float(np.clip(damping * change, -reach, reach)), 0.0)
        seconds, previous, done = moved, change, abs(moved - seconds)
        if done < 0.1 * np.linalg.norm(errors) + 1e-4 * step:
            break
    # What the steps have left is part of the doubt, unless they only press against zero.
    left = abs(change) * damping * (seconds > 0)
    width = float(half_widths(errors, freedom)) + left
    error = float(np.hypot(np.linalg.norm(errors), left / 2))
    return Delay(seconds, error, (max(seconds - width, 0), seconds + width), True)


def _search(trial: Trial, index: int, longest: int) -> float:
    """The rows of the shortest delay that least squares cannot tell from the best one.

    A delay that is longer by half a period of the loop may fit as well, with other gains.
    """
    system, channels, instruments = trial.points.system, trial.channels, trial.instruments
    own, length = system.program.players[index].controls, DOUBLE.instrument_rows
    ages = channels.ages
    rows = np.flatnonzero((channels.rows + longest <= channels.last) & (ages > 1))
    if not longest or not len(rows := rows[: len(rows) // length * length]):
        return 0

    def means(values: Array) -> Array:
        """Over short blocks, in which sensor noise averages out."""
        return np.asarray(values.reshape(-1, length, *values.shape[1:]).mean(axis=1))

    terms, controls = (
        instruments.terms(system, channels),
        instruments.smoothed(channels, channels.u),
    )
    trims = np.broadcast_to(system.trims(channels.x), channels.u.shape)[rows]
    spans = [instruments.regressors(system, channels, terms, k)[rows] for k in own]
    spans = [each @ whitener(means(each)) for each in spans]
    blocks = [*map(means, spans)]

    def left_at(lag: int) -> tuple[Array, float]:
        """The block means of the residuals, and the mean square that white noise gives them."""
        parts, white = [], 0.0
        for k, span, block in zip(own, spans, blocks, strict=True):
            effort = controls[rows + lag, k] - trims[:, k]
            left = (effort - span @ (means(effort) @ block)) / nonzero(rms(means(effort)))
            parts.append(means(left))
            white += np.diff(left) @ np.diff(left) / (2 * len(left) * length * len(own))
        return np.concatenate(parts), white

    # The best point between each lag and the next, since the true delay may be a sharp minimum.
    lags = np.unique(np.linspace(0, longest, _CANDIDATES + 1).round().astype(int))
    left, white = map(np.array, zip(*map(left_at, lags), strict=True))
    steps = np.diff(left, axis=0)
    parts = np.clip(-(left[:-1] * steps).sum(axis=1) / nonzero(np.square(steps).sum(axis=1)), 0, 1)
    wholes = rms(left[:-1] + parts[:, None] * steps, axis=1) ** 2
    beyond = wholes - (white[:-1] + white[1:]) / 2
    chance = 4 * np.sqrt(2 * length / len(rows)) * np.maximum(wholes, wholes[np.argmin(beyond)])
    at = int(np.argmax(beyond <= beyond.min() + chance + 1e-12))
    while at + 1 < len(wholes) and beyond[at + 1] < beyond[at] - chance[at] / 100:
        at += 1
    return float(lags[at] + parts[at] * (lags[at + 1] - lags[at]))


def _step(trial: Trial, index: int) -> tuple[float, Array, float] | None:
    """The change of the delay, its error's components and their freedom; None if it does not show.

    A longer delay adds the control's rate to the regression. Its instrument is the rate that the
    dynamics give the fitted policy, which has hardly any noise.
    """
    system, channels, instruments = trial.points.system, trial.channels, trial.instruments
    step, terms = channels.step, instruments.terms(system, channels)
    efforts, usable = instruments.efforts(system, channels), instruments.usable(channels)
    # The rate of what is asked for has a part from the signals, and one from the states' motion.
    moved = channels.states + step * system.rates(trial.aligned.x, trial.aligned.u)
    signalled = replace(
        channels,
        x=np.hstack([channels.states, channels.later(channels.signals, 1)]),
        feedforward=channels.later(channels.feedforward, 1),
    )
    known, expected = (
        instruments.smoothed(
            channels, np.nan_to_num(trial.fit.asked(soon) - trial.fit.asked(channels))
        )
        for soon in (signalled, replace(channels, x=np.hstack([moved, channels.signals])))
    )
    away = 3 + instruments.gap  # from the rows whose noise is in the residual
    known = (channels.later(known, away) + channels.later(known, -away - 1)) / 2
    # The differences look forward, so that they share no noise with their instrument.
    controls = instruments.smoothed(channels, channels.u)
    rates = np.stack(
        [(channels.later(controls, h) - controls) / (h * step) for h in _SPANS], axis=2
    )
    mask, found, clusters = (usable & channels.later(usable, _SPANS[0]))[:, :, None], [], None
    for k in system.program.players[index].controls:
        x = instruments.regressors(system, channels, terms, k) * mask[:, k]
        z = instruments.of_regressors(system, channels, terms, k) * mask[:, k]
        guide = (instruments.afresh(channels, expected[:, [k]], k) + known[:, [k]]) * mask[:, k]
        rate, effort = rates[:, k] * mask[:, k], efforts[:, [k]] * mask[:, k]
        clusters = clusters or Clusters.of_rows(z, x, channels.new_run)
        if rms(rate - x @ least_squares(x, rate)) <= _SPANNED * rms(rate):
            continue
        slopes, errors = instrumental(np.c_[z, guide], np.c_[x, guide], rate, clusters)
        # Fieller: a ratio has a bounded interval only if its denominator is clear of zero.
        doubt = (half_widths(errors[:, -1], clusters.freedom) / nonzero(abs(slopes[-1]))).max()
        if doubt < 1 and slopes[-1].prod() > 0:
            change, errors = instrumental(np.c_[z, guide], np.c_[x, -rate[:, 0]], effort, clusters)
            found.append(np.append(change[-1], errors[:, -1] / np.sqrt(1 - doubt**2)))
    if not found or clusters is None:
        return None
    precisions = 1 / (np.square(np.array(found)[:, 1:]).sum(axis=1) + (1e-9 * step) ** 2)
    mean = precisions @ found / precisions.sum()
    return float(mean[0]), mean[1:], clusters.freedom
