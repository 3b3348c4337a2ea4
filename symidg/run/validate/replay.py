"""Run a policy from the recorded starts, to set it beside the recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array, nonzero
from symidg.build.system import System
from symidg.run.data.channels import Channels
from symidg.run.data.recording import Part, Piece
from symidg.run.forward.simulation import integrate

#: Of a longer recording only the beginning is replayed, which keeps time and memory bounded.
_MOST_SAMPLES = 100_000
_MOST_STRETCHES = 1000


@dataclass(frozen=True, eq=False)
class Replay:
    """A recorded stretch, and the states and controls that the policy gives at its times."""

    recorded: Piece
    x: Array
    u: Array


def leading_stretches(parts: Sequence[Part]) -> list[Piece]:
    """The first stretches of a recording."""
    found: list[Piece] = []
    samples = 0
    for stretch in (
        each
        for part in parts
        for piece in part.pieces()
        for each in Channels.of([piece.rows(0, _MOST_SAMPLES)]).cut_at_resets().stretches()
    ):
        found.append(stretch)
        samples += len(stretch.x)
        if samples >= _MOST_SAMPLES or len(found) >= _MOST_STRETCHES:
            break
    return found


def replay(
    system: System, policy_weights: Array, recorded: Sequence[Piece], smoothing: int
) -> list[Replay]:
    """Replay the stretches that have times, each from its first state, smoothed if noisy."""
    timed = [(stretch, stretch.t) for stretch in recorded if stretch.t is not None]
    starts = [_first_state(stretch.x[: 1 + 2 * smoothing]) for stretch, _ in timed]
    runs = integrate(system, policy_weights, starts, [t for _, t in timed])
    return [Replay(stretch, x, u) for (stretch, _), (x, u) in zip(timed, runs, strict=True)]


def _first_state(x: Array) -> Array:
    """By a cubic through the first rows."""
    powers = np.vander(np.linspace(0, 1, len(x)), min(len(x), 4))
    return np.asarray(np.linalg.lstsq(powers, x, rcond=None)[0][-1])


def nsae(recorded: Sequence[Array], reproduced: Sequence[Array]) -> float:
    """The paper's δ: absolute errors, over each channel's peak, summed over all samples."""
    truth, estimate = np.concatenate(recorded), np.concatenate(reproduced)
    return float((abs(estimate - truth).sum(axis=0) / nonzero(abs(truth).max(axis=0))).sum())
