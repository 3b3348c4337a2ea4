"""The recording beside what the result makes of it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes

from symidg.arrays import Array
from symidg.errors import SolveError
from symidg.present.plots.canvas import BLUE, GREY, Picture, label, legend, panels
from symidg.present.plots.subject import Subject
from symidg.present.plots.timeline import Timeline, dots
from symidg.run.data.recording import Piece
from symidg.run.policy.lack_of_fit import residuals
from symidg.run.policy.noise import smooth
from symidg.run.results.result import Result
from symidg.run.validate.replay import Replay, replay

_FITTED = "the fitted policy"
_EQUILIBRIUM = "the equilibrium of the identified costs"


def draw_trajectories(subject: Subject) -> Picture:
    program = subject.system.program
    runs, caption = _reproduce(subject)
    stretches = [run.recorded for run in runs] or subject.stretches
    timeline = Timeline.of(stretches)
    observed = np.vstack([np.hstack([each.x, each.u]) for each in stretches])
    names = program.state_names + program.control_names
    columns = 1 if len(names) <= 5 else 2
    figure, axes = panels(len(names), columns, 1.3)
    if runs:
        reproduced = np.vstack([np.hstack([run.x, run.u]) for run in runs])
        for panel, seen, made in zip(axes, observed.T, reproduced.T, strict=True):
            timeline.line(panel, seen, color=GREY, linewidth=2.6, label="observed")
            timeline.line(panel, made, color=BLUE, linewidth=1, label="reproduced")
            _keep_in_view(panel, seen, made)
    else:
        # Without times, samples need not be in any order, so no line joins them.
        for panel, seen in zip(axes, observed.T, strict=True):
            dots(panel, timeline.at, seen, color=GREY, ms=4, label="observed")
        controls = subject.system("policy", _states(subject), subject.result.policy_weights)
        for panel, made, control in zip(
            axes[len(program.states) :], controls.T, program.controls, strict=True
        ):
            made = np.clip(made, *control.limits)
            dots(panel, timeline.at, made, color=BLUE, ms=2, label="fitted policy")
    for panel, name in zip(axes, names, strict=True):
        panel.set_ylabel(label(name, 14))
    _share_time(axes, columns, timeline)
    legend(figure, axes)
    return Picture(figure, f"{caption} {_extent(subject.result, stretches)}")


def draw_residuals(subject: Subject) -> Picture:
    system, result, stretches = subject.system, subject.result, subject.stretches
    controls, timeline = system.program.controls, Timeline.of(stretches)
    x, u = _states(subject), np.vstack([each.u for each in stretches])
    left = residuals(system, result.policy_weights, x, u)
    fitted = system("policy", x, result.policy_weights)
    figure, axes = panels(2 * len(controls), 2, 1.7)
    for index, control in enumerate(controls):
        pair = axes[2 * index : 2 * index + 2]
        for panel, at in zip(pair, (timeline.at, fitted[:, index]), strict=True):
            panel.axhline(0, color="0.3", linewidth=0.8)
            dots(panel, at, left[:, index], color=BLUE, ms=2.5, alpha=0.6)
        pair[0].set_ylabel(label(control.name, 14))
        pair[1].set_xlabel(f"fitted {label(control.name)}")
    _share_time(axes[::2], 1, timeline)

    states = "smoothed" if result.smoothing else "recorded"
    caption = [f"Each recorded control minus the fitted policy at the {states} states."]
    if (abs(left) <= 1e-9 * abs(u).max(axis=0)).all():
        caption.append("Less than a billionth of the controls' peaks is left.")
    else:
        caption.append("Noise is a shapeless band; a pattern is behaviour that the policy misses.")
    if any(np.isfinite(control.limits).any() for control in controls):
        caption.append("Samples with a player at a control limit count as 0.")
    return Picture(figure, " ".join([*caption, _extent(result, stretches)]))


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
            runs = replay(subject.system, weights, subject.stretches, result.smoothing)
            return runs, f"Each stretch is replayed from its first state under {source}."
    return [], f"The closed loop cannot be followed, so the runs are not replayed; {instead}"


def _states(subject: Subject) -> Array:
    return np.vstack([smooth(each, subject.result.smoothing).x for each in subject.stretches])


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
