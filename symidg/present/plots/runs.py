"""The recording beside what the result makes of it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes

from symidg.arrays import Array, nonzero
from symidg.errors import SolveError
from symidg.present.plots.canvas import BLUE, GREY, Picture, label, legend, panels
from symidg.present.plots.subject import Subject
from symidg.present.plots.timeline import Timeline, dots
from symidg.run.data.channels import Channels
from symidg.run.data.reaction import as_seen, asked_by
from symidg.run.data.recording import Piece
from symidg.run.data.sample_time import Sampling
from symidg.run.data.saturation import Screen
from symidg.run.results.result import Result
from symidg.run.validate.replay import Replay, replay

_LAGS = 100
_FITTED = "the fitted policy"
_EQUILIBRIUM = "the equilibrium of the identified costs"


def draw_trajectories(subject: Subject) -> Picture:
    program = subject.system.program
    runs, caption = _reproduce(subject)
    stretches = [each for each in subject.stretches if each.t is not None or not runs]
    timeline = Timeline.of(stretches)
    x, u = (np.vstack([getattr(each, name) for each in stretches]) for name in "xu")
    signals = program.input_names[len(program.states) :]
    observed = np.hstack([x[:, : len(program.states)], u])
    names = program.state_names + program.control_names + signals
    columns = 1 if len(names) <= 5 else 2
    figure, axes = panels(len(names), columns, 1.3)
    for panel, seen in zip(axes[observed.shape[1] :], x.T[len(program.states) :], strict=True):
        timeline.line(panel, seen, color=GREY, linewidth=1.5)
    if runs:
        reproduced = np.vstack([np.hstack([run.x, run.u]) for run in runs])
        for panel, seen, made in zip(axes, observed.T, reproduced.T, strict=False):
            timeline.line(panel, seen, color=GREY, linewidth=2.6, label="observed")
            timeline.line(panel, made, color=BLUE, linewidth=1, label="reproduced")
            _keep_in_view(panel, seen, made)
    else:
        # Without times, samples need not be in any order, so no line joins them.
        for panel, seen in zip(axes, observed.T, strict=False):
            dots(panel, timeline.at, seen, color=GREY, ms=4, label="observed")
        controls = _residuals(subject)[1]
        for panel, made, control in zip(
            axes[len(program.states) :], controls.T, program.controls, strict=False
        ):
            made = np.clip(made, *control.limits)
            dots(panel, timeline.at, made, color=BLUE, ms=2, label="fitted policy")
    for panel, name in zip(axes, names, strict=True):
        panel.set_ylabel(label(name, 14))
    _share_time(axes, columns, timeline)
    legend(figure, axes)
    return Picture(figure, f"{caption} {_extent(subject.result, stretches)}")


def draw_residuals(subject: Subject) -> Picture:
    result, stretches = subject.result, subject.stretches
    controls, timeline = subject.system.program.controls, Timeline.of(stretches)
    channels, fitted, left = _residuals(subject)
    figure, axes = panels(2 * len(controls), 2, 1.7)
    for index, control in enumerate(controls):
        pair = axes[2 * index : 2 * index + 2]
        for panel, at in zip(pair, (timeline.at, fitted[:, index]), strict=True):
            panel.axhline(0, color="0.3", linewidth=0.8)
            dots(panel, at, left[:, index], color=BLUE, ms=2.5, alpha=0.6)
        pair[0].set_ylabel(label(control.name, 14))
        pair[1].set_xlabel(f"fitted {label(control.name)}")
    _share_time(axes[::2], 1, timeline)

    caption = ["Each recorded control minus the fitted policy at the recorded states."]
    if (abs(left) <= 1e-9 * abs(channels.u).max(axis=0)).all():
        caption.append("Less than a billionth of the controls' peaks is left.")
    else:
        caption.append("Noise is a shapeless band; a pattern is behaviour that the policy misses.")
    if any(player.delay for player in result.players):
        caption.append("Each control is drawn at the time of the states to which it reacts.")
    if subject.system.program.sample_time:
        caption.append("Samples between two updates count as 0.")
    if result.corrections:
        caption.append("The data are shown without their corrections.")
    if any(np.isfinite(control.limits).any() for control in controls):
        caption.append("Samples with a player at a control limit count as 0.")
    return Picture(figure, " ".join([*caption, _extent(result, stretches)]))


def draw_autocorrelation(subject: Subject) -> Picture:
    channels, _, left = _residuals(subject)
    ages, names = channels.ages, subject.system.program.control_names
    lags = np.arange(min(_LAGS, ages.max() // 2) + 1)
    sums = np.array([(ages[lag:] >= lag) @ (left[lag:] * left[: len(left) - lag]) for lag in lags])
    figure, axes = panels(len(names), min(len(names), 2), 1.7)
    for panel, name, correlation in zip(axes, names, (sums / nonzero(sums[0])).T, strict=True):
        panel.axhspan(*np.array([-2, 2]) / np.sqrt(len(left)), color=GREY, linewidth=0)
        panel.plot(lags, correlation, color=BLUE)
        panel.set(xlabel="lag (samples)", ylabel=label(name, 14), ylim=(-1.05, 1.05))
    caption = (
        "The autocorrelation of each control's residual. That of white noise stays in the grey "
        "strip. One that lasts is slow noise, a difference between runs, or a fault of the policy."
    )
    return Picture(figure, f"{caption} {_extent(subject.result, subject.stretches)}")


def _residuals(subject: Subject) -> tuple[Channels, Array, Array]:
    """The samples, the fitted policy there, and what it leaves: 0 where a player is at a limit."""
    system, (delays, feedforward) = subject.system, subject.result._reaction
    channels, period = (
        Channels.of(subject.stretches, len(system.nominal)),
        system.program.sample_time,
    )
    channels = Sampling.of(channels, period).held(channels) if period else channels
    channels = as_seen(system, channels, delays, bool(period))
    channels = Screen.at_limits(system)(system, channels)
    fitted = asked_by(system, subject.result.policy_weights, feedforward, channels)
    return channels, fitted, np.where(channels.usable, channels.u - fitted, 0)


def _reproduce(subject: Subject) -> tuple[list[Replay], str]:
    """The runs under the best policy that can be followed, and a sentence on which that is."""
    result, check = subject.result, subject.result.verification
    instead = f"the controls are set beside {_FITTED} at the recorded states."
    if all(each.t is None for each in subject.stretches):
        return [], f"Without times, the runs cannot be replayed; {instead}"
    if check is None or check.policy_weights is None:
        outcome = "was skipped" if check is None else "failed"
        policies = [(result.policy_weights, f"{_FITTED}, as verification {outcome}")]
    else:
        policies = [
            (check.policy_weights, _EQUILIBRIUM),
            (result.policy_weights, f"{_FITTED}, as {_EQUILIBRIUM} cannot be followed"),
        ]
    for weights, source in policies:
        with suppress(SolveError):
            runs = replay(
                subject.system, weights, result._reaction, subject.stretches, result.smoothing
            )
            return runs, f"Each stretch is replayed from its first state under {source}."
    return [], f"The closed loop cannot be followed, so the runs are not replayed; {instead}"


def _extent(result: Result, stretches: Sequence[Piece]) -> str:
    samples = sum(len(each.x) for each in stretches)
    pieces = f" in {len(stretches):,} stretches" if len(stretches) > 1 else ""
    whole = f"; the result rests on {result.samples:,}" if samples != result.samples else ""
    return f"The figure covers {samples:,} samples{pieces}{whole}."


def _keep_in_view(axes: Axes, observed: Array, reproduced: Array) -> None:
    """Let a replay that diverges leave the axes, so that it does not flatten the recording."""
    low, high = observed.min(), observed.max()
    span = high - low
    if span and (reproduced.min() < low - span or reproduced.max() > high + span):
        axes.set_ylim(low - span, high + span)


def _share_time(axes: list[Axes], columns: int, timeline: Timeline) -> None:
    for panel in axes[:-columns]:
        panel.tick_params(labelbottom=False)
    for panel in axes[-columns:]:
        panel.set_xlabel(timeline.title)
    for panel in axes:
        panel.margins(x=0.01)
    axes[0].figure.align_ylabels(axes)
