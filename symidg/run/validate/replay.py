"""Run a policy from the recorded starts, to set it beside the recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from symidg.arrays import Array, nonzero
from symidg.build.system import System
from symidg.run.costs import Reaction
from symidg.run.data.channels import Channels
from symidg.run.data.reaction import check_timed
from symidg.run.data.recording import Part, Piece
from symidg.run.data.unrecorded import reconstructed
from symidg.run.forward.simulation import simulate
from symidg.run.forward.stepping import Course

#: Of a longer recording only the beginning is replayed, which keeps time and memory bounded.
_MOST_SAMPLES = 100_000
_MOST_STRETCHES = 1000
#: Runs that are stepped row by row go side by side, in segments of at most so many rows.
_LONGEST_STEPPED = 4096


@dataclass(frozen=True, eq=False)
class Replay:
    """A recorded stretch, and the states and controls that the policy gives at its times."""

    recorded: Piece
    x: Array
    u: Array


def as_recorded(system: System, piece: Piece) -> Channels:
    channels = Channels.of([piece], len(system.nominal))
    check_timed(system.program, channels)
    return reconstructed(system, channels.cut_at_resets())


def leading_stretches(system: System, parts: Sequence[Part]) -> list[Piece]:
    """The first stretches of a recording, with any unrecorded controls reconstructed."""
    found: list[Piece] = []
    samples = 0
    for stretch in (
        each
        for part in parts
        for piece in part.pieces()
        for each in as_recorded(system, piece.rows(0, _MOST_SAMPLES)).stretches()
    ):
        found.append(stretch)
        samples += len(stretch.x)
        if samples >= _MOST_SAMPLES or len(found) >= _MOST_STRETCHES:
            break
    return found


def replay(
    system: System,
    policy_weights: Array,
    reaction: Reaction,
    recorded: Sequence[Piece],
    smoothing: int,
) -> list[Replay]:
    """Replay the stretches that have times, each from its first state, smoothed if noisy."""
    courses, timed = courses_of(system, recorded, smoothing)
    runs = simulate(system, policy_weights, reaction, courses)
    return [Replay(stretch, x, u) for stretch, (x, u) in zip(timed, runs, strict=True)]


def courses_of(
    system: System, recorded: Sequence[Piece], smoothing: int
) -> tuple[list[Course], list[Piece]]:
    """The runs to make, and what was recorded of each without its signals."""
    states, courses, timed = len(system.equilibrium), [], []
    for stretch in recorded:
        length = _LONGEST_STEPPED if system.program.reacts else len(stretch.x)
        for each in (stretch.rows(at, at + length) for at in range(0, len(stretch.x), length)):
            if each.t is not None:
                start = _first_state(each.x[: 1 + 2 * smoothing, :states])
                courses.append(Course(start, each.t, each.x[:, states:], each.u))
                timed.append(replace(each, x=each.x[:, :states]))
    return courses, timed


def _first_state(x: Array) -> Array:
    """By a cubic through the first rows."""
    powers = np.vander(np.linspace(0, 1, len(x)), min(len(x), 4))
    return np.asarray(np.linalg.lstsq(powers, x, rcond=None)[0][-1])


def nsae(recorded: Sequence[Array], reproduced: Sequence[Array]) -> float:
    """The paper's δ: absolute errors, over each channel's peak, summed over all samples."""
    truth, estimate = np.concatenate(recorded), np.concatenate(reproduced)
    return float((abs(estimate - truth).sum(axis=0) / nonzero(abs(truth).max(axis=0))).sum())
