"""Test the fitted policy on the excerpt: for an offset, a delay, a limit and a varying gain."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, beside, nonzero
from symidg.emit.learner_layout import DOUBLE
from symidg.run.clusters import FEWEST_RUNS
from symidg.run.data.saturation import between_extremes
from symidg.run.linear import least_squares
from symidg.run.policy.delay import longest_delay
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.fitting import Evidence
from symidg.run.validate.added_terms import Extensible, Model, Test
from symidg.run.validate.findings import Cause
from symidg.run.validate.reaction_tests import can_test_reaction, reaction_causes

#: The knots on either side of a gain that varies slowly, and of one that varies quickly.
_KNOTS = (2, 8)
#: The rows to either side that give a mean slope. Of so many steps or more, a staircase has this
#: share more than half that fall short, which is three standard errors.
_SLOPE_ROWS, _FEWEST_STEPS, _STAIRS = 16, 225, 0.1


class _Trial(NamedTuple):
    code: str
    test: Test
    seen: str
    remedy: str
    #: The one that gives the policy, if it is not the test's.
    better: Model | None = None

    @property
    def model(self) -> Model:
        return self.better or self.test.model

    def cause(self, control: Extensible) -> Cause:
        return control.cause(self.code, self.model, self.test.size, self.seen, self.remedy)


def policy_causes(fit: PolicyFit, evidence: Evidence, tolerance: float) -> Iterator[Cause]:
    """For each control, an offset, a hold, and of the other causes that which predicts it best."""
    if fit.exact:
        return
    terms = evidence.instruments.terms(fit.points.system, evidence.channels)
    tested: set[int] = set()
    for index, regression in enumerate(fit.regressions):
        control = Extensible(fit, evidence, index, terms, tolerance)
        too_few = np.count_nonzero(control.usable) <= 4 * (len(regression.weights) + 2 * _KNOTS[-1])
        if regression.exact or regression.unseen.size or too_few:
            continue
        offset = _offset(control)
        if offset.test.significant:
            yield replace(offset.cause(control), own_size=offset.test.size)
        if stairs := _stairs(control):
            yield stairs.cause(control)
        driven = can_test_reaction(evidence.trial, index)
        trials = [
            *(() if driven else _delay(control)),
            *_saturation(control),
            *_chatter(control),
            *_varying_gain(control),
            *_horizon(control),
        ]
        found = []
        if any(trial.test.significant for trial in trials):
            rivals = [offset] * offset.test.significant + trials
            best = min(rivals, key=lambda trial: control.leaves(trial.model))
            found = [] if best is offset else [best.cause(control)]
        limited = any(each.code == "saturation" for each in found)
        if driven and not limited and control.layout.player not in tested:
            tested.add(control.layout.player)
            # A wrong delay also looks like a gain that varies, and an offset spoils its estimate.
            spoilt = offset.test.significant and control.player.delay is None
            reactions = [*reaction_causes(evidence.trial, control.layout.player, tolerance)]
            found = reactions if reactions or spoilt else found
        yield from found


def _offset(control: Extensible) -> _Trial:
    test = control.test(control.ones)
    return _Trial(
        "offset",
        test,
        f"{control.layout.name} is {test.model.weights[-1]:+.3g} off its trim when the states are "
        "at the equilibrium: the player aims elsewhere, a sensor's zero is off, or the trim rests "
        "on a wrong parameter.",
        'Add feedforward = ["1"] to the player, or declare the set point in [equilibrium].',
    )


def _delay(control: Extensible) -> Iterator[_Trial]:
    channels, terms = control.channels, control.terms
    ages, timed = channels.ages[:, None], channels.t is not None
    longest, declared = longest_delay(channels), control.player.delay
    if not control.evidence.instruments.trajectory or longest < 1 or declared is None:
        return

    def delayed(rows: int) -> tuple[Array, Array]:
        """What the player saw before a stretch began is unknown, and gets terms of its own."""
        seen = channels.later(terms, -rows)
        return seen, seen * (ages < rows)

    @cache
    def leaves(rows: int) -> float:
        return control.rough_fit(control.means[:, -1:], *delayed(rows))

    def best(lags: Array) -> int:
        whole = np.unique(lags.round().astype(int)).tolist()
        return int(min(whole, key=leaves))

    shorter = -np.geomspace(1, max(declared / channels.step, 1), 6 * (declared > 0))
    rows = best(np.append(np.geomspace(1, longest, 12), shorter))
    rows = best(np.sign(rows) * np.clip(abs(rows) * np.geomspace(0.7, 1.4, 9), 1, longest))
    seen, early = delayed(rows)
    late = beside(seen, control.ones)
    model = control.regress(beside(late, early), beside(control.instrument(late), early))
    asked = seen @ model.weights[: terms.shape[1], None]
    tested = beside(asked * (ages < rows), asked) if rows > 0 else asked
    # Slow motor noise moves the state, so that the state before seems to predict it. With the past
    # residual in the model, the delayed policy must still take over from the prompt one.
    left = (control.effort - terms @ control.base.weights) * control.usable
    recent = channels.past_mean(left[:, None], DOUBLE.instrument_rows)
    # A first row's instrument is the second row, whose delayed terms have that first row's noise.
    guide, starts = control.instrument(tested).copy(order="F"), channels.cuts
    guide[starts], recent[starts] = control.past[starts] @ model.weights[: terms.shape[1], None], 0
    others = control.ones, recent
    rivals = control.regress(beside(terms, *others, tested), beside(control.past, *others, guide))
    if rivals.weights[-1] > 0.5:
        delay = f"{max(declared + rows * channels.step, 0):.2g} s" if timed else f"{rows} sample(s)"
        remedy = 'Give the player delay = "estimate"' + (
            "." if timed else ", and the samples times."
        )
        if timed and control.fit.points.system.program.sample_time:
            remedy = f"Give the player delay = {delay.split()[0]}."
        yield _Trial(
            "delay",
            control.test(tested, control.ones, guide=guide),
            f"{control.layout.name} follows the states with a delay of about {delay}.",
            remedy,
            model,
        )


def _stairs(control: Extensible) -> _Trial | None:
    """A noisy hold of no fixed period, whose updates cannot be told, and which acts as a delay.

    Where the motion is quick, most steps of a staircase fall short of half of its mean slope. Those
    of a smooth curve do not, however noisy it is.
    """
    channels, holds = control.channels, control.evidence.holds
    if holds is None or holds[control.index] or not control.evidence.instruments.trajectory:
        return None
    both = beside(control.effort, control.terms @ control.base.weights, channels.rows * 1.0)
    rise = channels.later(both, _SLOPE_ROWS) - channels.later(both, -_SLOPE_ROWS)
    slopes = rise[:, :2] / nonzero(rise[:, 2:])
    pace = abs(slopes[:, 1]) * (control.usable & ~channels.cuts)
    quick = np.flatnonzero(pace > max(np.quantile(pace[::8], 7 / 8), control.rounding))
    if len(quick) < _FEWEST_STEPS:
        return None
    steps, slopes = both[quick, :2] - both[quick - 1, :2], slopes[quick]
    still, of_states = np.mean(steps * slopes < slopes**2 / 2, axis=0)
    if still < max(of_states, 0.5) + _STAIRS:
        return None
    age = still / max(1 - still, 1 / _SLOPE_ROWS) / 2
    seen = channels.later(control.terms, -age)
    model = control.regress(seen, control.instrument(seen))
    return _Trial(
        "delay",
        Test(model, 1.0, True),
        f"{control.layout.name} is held, but for no fixed number of rows, as when rows are "
        "missing. Most of its values are older than the states beside them.",
        "Keep only the rows at which it was updated, or give the times and declare sample_time.",
    )


def _saturation(control: Extensible) -> Iterator[_Trial]:
    effort, usable, terms = control.effort, control.usable, control.terms
    both = beside(effort, control.instrument(effort[:, None]))
    lowest, highest = 0.7 * effort[usable].min(), 0.7 * effort[usable].max()
    inner = usable & ((lowest <= both) & (both <= highest)).all(axis=1)
    if np.count_nonzero(inner) <= 2 * terms.shape[1]:
        return
    past = control.past.T * inner
    asked = terms @ least_squares(past @ terms, past @ effort)
    levels, excess = [], []
    for side, level in zip(
        (-1, 1), np.quantile(effort[usable], [0.005, 0.995]) * [-1, 1], strict=True
    ):
        if (beyond := usable & (side * asked > level)).any():
            level = np.median(side * effort[beyond])
        levels.append(side * level + control.fit.points.system.trim[control.index])
        excess.append(np.maximum(side * asked - level, 0))
    test = control.test(beside(*excess), control.ones)
    # A control that stops loses all of the excess; one that merely bends loses less.
    if (stops := test.model.weights[-2:] * [1, -1] > 0.5).any():
        yield _limited(control, test, *np.where(stops, levels, [-np.inf, np.inf]))


def _chatter(control: Extensible) -> Iterator[_Trial]:
    """A control that jumps between its limits has no instruments, but needs none.

    Least squares on the few rows between the limits predicts all the others.
    """
    effort, usable, terms = control.effort, control.usable, control.terms
    low, high = effort[usable].min(), effort[usable].max()
    inner = usable & between_extremes(effort)
    if not 4 * terms.shape[1] < np.count_nonzero(inner) < np.count_nonzero(usable) / 2:
        return
    weights = least_squares(terms[inner], effort[inner])
    left = effort - np.clip(terms @ weights, low, high)
    model = Model(weights, np.zeros((1, len(weights))), lambda: left)
    if control.leaves(model) < control.leaves(control.base) / 2:
        trim = control.fit.points.system.trim[control.index]
        yield _limited(control, Test(model, 1.0, True), trim + low, trim + high)


def _limited(control: Extensible, test: Test, low: float, high: float) -> _Trial:
    return _Trial(
        "saturation",
        test,
        f"{control.layout.name} stops at a limit where the policy asks for more.",
        f"Declare it, as in control_limits = [[{low:.4g}, {high:.4g}]].",
    )


def _varying_gain(control: Extensible) -> Iterator[_Trial]:
    """The gain on the whole policy, or on one state, varies piecewise linearly."""
    system, name = control.fit.points.system, control.layout.name
    fitted = control.terms @ control.base.weights
    variables = [*system.deviations(control.channels.x).T, fitted]

    ramps = cache(lambda at, count: _ramps(variables[at], count))

    def terms(at: int, whole: bool, count: int) -> Array:
        return ramps(at, count) * (fitted if whole else variables[at])[:, None]

    def leaves(choice: tuple[int, bool]) -> float:
        return control.rough_fit(control.means, terms(*choice, 4))

    at, whole = min(product(range(len(variables)), (True, False)), key=leaves)
    variable = (*system.program.input_names, f"the size of {name}")[at]
    remedy = 'Set value_basis = "auto", or look for a dead zone or friction.'
    if control.player.automatic:
        remedy = "Keep to samples nearer to the equilibrium, or look for a dead zone or friction."
    if len(system.equilibrium) <= at < len(system.centre):
        remedy = f"Add terms in {variable} to the player's feedforward, or to its bases."
        if control.channels.t is None:
            remedy = f"A delay looks like that too: give the samples' times first. {remedy}"
    for count in _KNOTS:
        test = control.test(terms(at, whole, count), control.ones)
        yield _Trial(
            "value_basis",
            test,
            f"No policy of the value basis reproduces {name}: {test.size:.1%} of it (RMS) varies "
            f"with {variable} in another way.",
            remedy,
        )


def _horizon(control: Extensible) -> Iterator[_Trial]:
    """The gain changes in the course of every run alike, which only several runs can show."""
    channels = control.channels
    if np.count_nonzero(channels.new_run) < FEWEST_RUNS:
        return
    course = channels.ages / np.maximum(channels.last - channels.first, 1)
    fitted = control.terms @ control.base.weights
    added = beside(fitted * course, fitted * course**2)
    # Slow noise also bends the gain as the motion dies away, but then most of it is left.
    if not control.rough_fit(control.means, added) < control.leaves(control.base) / 2:
        return
    yield _Trial(
        "unexplained",
        control.test(added, control.ones),
        f"The gain of {control.layout.name} changes in the course of each run, as with a finite "
        "horizon, which symidg does not cover.",
        "Keep to samples that lie long before the horizon.",
    )


def _ramps(variable: Array, count: int) -> Array:
    """A basis of the piecewise linear functions through 0, on ``count`` knots to either side."""
    sizes = np.sort(abs(variable[:: 1 + len(variable) // 4096]))
    shares = np.cumsum(sizes)  # so that rows at rest take no knots
    knots = sizes[np.searchsorted(shares, shares[-1] * np.arange(1, count + 1) / (count + 0.5))]
    knots = np.r_[-knots[::-1], 0, knots][:, None]
    ramps = np.clip(variable, knots[:-1], knots[1:])
    ramps -= np.clip(0, knots[:-1], knots[1:])
    return ramps.T
