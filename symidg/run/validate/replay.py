"""Run a policy from the recorded starts, to set it beside the recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from symidg.arrays import Array, nonzero
from symidg.build.system import System
from symidg.run.data.recording import Part, Piece
from symidg.run.data.stretches import stretches
from symidg.run.forward.simulation import integrate
from symidg.run.policy.noise import smooth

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
        for each in stretches(piece.head(_MOST_SAMPLES))
    ):
        found.append(stretch)
        samples += len(stretch.x)
        if samples >= _MOST_SAMPLES or len(found) >= _MOST_STRETCHES:
            break
    return found


def replay(
    system: System, policy_weights: Array, recorded: Sequence[Piece], spacing: int
) -> list[Replay]:
    """Replay the stretches that have times, each from its first state, smoothed if noisy."""
    timed = [(stretch, stretch.t) for stretch in recorded if stretch.t is not None]
    starts = [smooth(stretch, spacing).x[0] for stretch, _ in timed]
    runs = integrate(system, policy_weights, starts, [t for _, t in timed])
    return [Replay(stretch, x, u) for (stretch, _), (x, u) in zip(timed, runs, strict=True)]


def nsae(recorded: Sequence[Array], reproduced: Sequence[Array]) -> float:
    """The paper's δ: absolute errors, over each channel's peak, summed over all samples."""
    truth, estimate = np.concatenate(recorded), np.concatenate(reproduced)
    return float((abs(estimate - truth).sum(axis=0) / nonzero(abs(truth).max(axis=0))).sum())
