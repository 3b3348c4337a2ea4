"""The second pass, for noisy data: smooth, and keep a factor for each long block of time."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.run.data.recording import Part, Piece
from symidg.run.data.saturation import Screen
from symidg.run.data.stretches import stretches
from symidg.run.policy.noise import scatter, smooth
from symidg.run.policy.survey import Factors, fold
from symidg.run.sharing import each_part, merge_in_order

_SKETCH_SIZE = 2000


@dataclass(frozen=True, eq=False)
class Blocks:
    factors: dict[int, Factors]
    #: Evenly spaced samples of the whole recording, smoothed.
    x: Array
    u: Array
    #: The level of the noise that smoothing left in each of those states.
    scatter: Array

    @staticmethod
    def merge(shares: Sequence["Blocks"]) -> "Blocks":
        by_block = defaultdict(list)
        for share in shares:
            for block, factors in share.factors.items():
                by_block[block].append(factors)
        return Blocks(
            {block: Factors.merge(factors) for block, factors in by_block.items()},
            np.vstack([share.x for share in shares]),
            np.vstack([share.u for share in shares]),
            np.vstack([share.scatter for share in shares]),
        )


@dataclass(frozen=True)
class _Plan:
    spacing: int
    length: int
    stride: int
    screen: Screen


def fold_blocks(
    system: System,
    parts: Sequence[Part],
    sizes: Sequence[int],
    spacing: int,
    length: int,
    screen: Screen,
    executor: Executor | None,
) -> Blocks:
    """Fold blocks of ``length`` samples, smoothed by splines with this knot ``spacing``."""
    plan = _Plan(spacing, length, 1 + sum(sizes) // _SKETCH_SIZE, screen)
    firsts = [0, *accumulate(sizes)][:-1]
    shares = each_part(executor, partial(_fold_part, system, plan), parts, firsts)
    return merge_in_order(Blocks.merge, shares)


def _fold_part(system: System, plan: _Plan, part: Part, first: int) -> Blocks:
    def fold_next(piece: Piece) -> Blocks:
        nonlocal first
        first += len(piece.x)
        return _fold_piece(system, plan, piece, first - len(piece.x))

    return merge_in_order(Blocks.merge, map(fold_next, part.pieces()))


def _fold_piece(system: System, plan: _Plan, piece: Piece, first: int) -> Blocks:
    x, left = piece.x.copy(), np.zeros(piece.x.shape)
    for stretch in stretches(piece) if plan.spacing else ():
        rows = slice(stretch.start - piece.start, stretch.start - piece.start + len(stretch.x))
        smoothed = smooth(stretch, plan.spacing)
        x[rows], left[rows] = smoothed.x, scatter(stretch, smoothed, plan.spacing)
    u = plan.screen(system, Piece(x, piece.u)).u
    factors = {}
    edges = sorted({0, *range(-first % plan.length, len(x), plan.length), len(x)})
    for low, high in pairwise(edges):
        folded, _ = fold(system, x[low:high], u[low:high])
        if not folded.finite:
            # The spline left the states on which the game is defined; the recorded ones did not.
            x[low:high] = piece.x[low:high]
            folded, _ = fold(system, x[low:high], u[low:high])
        factors[(first + low) // plan.length] = folded
    kept = np.arange(-first % plan.stride, len(x), plan.stride)
    return Blocks(factors, x[kept], u[kept], left[kept])
