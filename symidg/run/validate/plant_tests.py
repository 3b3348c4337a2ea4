"""Test the plant's side: whether the states follow the dynamics, and whether controls are held."""

from collections.abc import Iterator

import numpy as np

from symidg.arrays import Array, rms
from symidg.derive.program import Program
from symidg.run.data.channels import Channels
from symidg.run.data.sample_time import misses_updates
from symidg.run.data.timing import control_lag
from symidg.run.linear import least_squares
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.fitting import Evidence
from symidg.run.validate.findings import Cause


def plant_causes(fit: PolicyFit, evidence: Evidence, tolerance: float) -> Iterator[Cause]:
    form, names = evidence.dynamics, fit.points.system.program.control_names
    declared, lag, states = (
        fit.points.system.program.sample_time,
        None,
        evidence.channels.x.shape[1],
    )
    holds = np.zeros(len(names)) if evidence.holds is None else evidence.holds.copy()
    if form is not None and form.significant(form.missed, tolerance):
        lag = control_lag(form)
        if (
            lag is not None and lag.rows < 0 and not declared
        ):  # on average, a held control acts half a hold late
            holds[np.subtract(lag.channels, states)] -= 2 * lag.rows
        else:
            worst = int(np.argmax(form.misses))
            remedy = _check_the_model(fit.points.system.program)
            if lag is not None and lag.rows > 0:
                remedy = (
                    f"The controls seem to be logged {lag.rows:.2g} row(s) late; shift them back."
                )
            yield Cause(
                "dynamics",
                "The recorded states do not follow the declared dynamics, least of all "
                f"{fit.points.system.program.state_names[worst]}: its rate is off by "
                f"{form.misses[worst]:.1%} (RMS).",
                f"{remedy} The weights are right only if the player plans with the declared model.",
                0 * fit.weights,
                fit.uncertainty,
                drift=form.missing_drift,
            )
    if form is not None:
        yield from _off_nominal(fit, form.channels)
    if misses_updates(evidence.channels, declared):
        step = evidence.channels.step
        yield Cause(
            "sampling",
            f"The log has a row every {step:.3g} s and so misses the updates, every {declared:g} "
            "s: most of its controls are older than its states.",
            "Log at the sample time, or faster.",
            _continuous_design(fit, np.full(len(names), -declared)) - fit.weights,
            None,
            certain=True,
        )
    elif evidence.holds is not None and evidence.channels.t is not None:
        yield from _holds(fit, holds * evidence.channels.step, lag is not None)


def _holds(fit: PolicyFit, periods: Array, inferred: bool) -> Iterator[Cause]:
    """``inferred`` ones show only through the dynamics."""
    declared, names = fit.points.system.program.sample_time, fit.points.system.program.control_names
    if declared:
        how = f"held for {periods.max():.3g} s" if periods.any() else "not held"
        yield Cause(
            "sampling",
            f"The controls are {how}, though the sample time is {declared:g} s.",
            "Correct sample_time.",
            _continuous_design(fit, periods - declared) - fit.weights,
            fit.uncertainty,
        )
    elif periods.any():
        held = ", ".join(name for name, period in zip(names, periods, strict=True) if period)
        how = "acts as if it were held" if inferred else "is held"
        yield Cause(
            "sampling",
            f"{held} {how} for {periods.max():.2g} s, so its gain may have been designed in "
            "discrete time.",
            f"If so, add sample_time = {periods.max():.3g} to the game. These weights are right "
            "only for a design in continuous time"
            + (
                ", and only if the states were not logged later than the controls."
                if inferred
                else "."
            ),
            _continuous_design(fit, periods) - fit.weights,
            fit.uncertainty,
        )


def _check_the_model(program: Program) -> str:
    rest = ", ".join(f'"{name}"' for name in program.parameters if name not in program.estimate)
    if not rest:
        return "Check the model, the unit of time, and whether a sensor lags."
    return f"Check the unit of time, or fit the doubtful parameters, as in estimate = [{rest}]."


def _off_nominal(fit: PolicyFit, channels: Channels) -> Iterator[Cause]:
    """The costs are for the plant at the nominal signals, where a signal is not in them."""
    system = fit.points.system
    x = channels.x[:: 1 + len(channels.x) // 1024]
    offsets, rates = system.offsets(x), []
    if system.ranging.all():
        return
    for at in (x, np.where(system.ranging, x, system.centre)):
        rest = np.hstack([at[:, : offsets.shape[1]] - offsets, at[:, offsets.shape[1] :]])
        moving, resting = (
            system.rates(each, system("policy", each, fit.weights)) for each in (at, rest)
        )
        rates.append(moving - resting)
    change = np.nan_to_num(rates[0] - rates[1])
    if (rms(change, axis=0) > 1e-9 * rms(rates[0], axis=0)).any():
        means = zip(system.program.signals, channels.signals.mean(axis=0), strict=True)
        named = [
            f"{w.name} is {mean:.3g}, not {w.nominal:g}" for w, mean in means if not w.collocated
        ]
        yield Cause(
            "dynamics",
            f"The cost is for the plant at the nominal signals, but on average {'; '.join(named)}.",
            "Give them their usual values under [signals].",
            0 * fit.weights,
            fit.uncertainty,
            drift=least_squares(offsets, change),
        )


def _continuous_design(fit: PolicyFit, periods: Array) -> Array:
    """A design in discrete time asks, to first order, for what this one would half a hold later."""
    points, system = fit.points, fit.points.system
    weights, rates = (
        fit.weights.copy(),
        system.rates(points.x, system("policy", points.x, fit.weights)),
    )
    rates = np.pad(rates, ((0, 0), (0, len(system.nominal))))
    for index in np.flatnonzero(periods):
        place = system.program.controls[index].policy
        earlier = system("policy_rows", points.x - rates * periods[index] / 2)[:, place]
        defined = np.isfinite(earlier).all(axis=1)
        asked = earlier[defined] @ fit.weights[place]
        weights[place] = least_squares(points.policy_rows[defined, place], asked)
    return weights
