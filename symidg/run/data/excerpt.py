"""The liveliest segments of a recording: a bounded sample on which faults are looked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symidg.build.system import System
from symidg.derive.program import Program
from symidg.run.data.bundles import Batch
from symidg.run.data.channels import Channels
from symidg.run.data.recording import Piece

_SEGMENT_ROWS, _SEGMENTS = 1 << 11, 8
#: Where players react late or look ahead, a segment lasts this many seconds, within the most rows.
_REACTING, _LONGEST = 8.0, 1 << 15
#: Liveliness is judged on every so many rows, so that a long array is not read a second time.
_STRIDE = 64
#: Beyond so many rows each look misses the processor's cache, and four times fewer are taken.
_CACHED = 1 << 20


class _Segment(NamedTuple):
    effort: float
    part: str
    piece: Piece


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The segments keep their order. Which ones are chosen does not depend on it."""

    segments: Sequence[_Segment]
    most_rows: int = 0

    @classmethod
    def of(cls, batch: Batch, system: System) -> "Excerpt":
        pieces = batch.pieces
        lengths = np.array([len(each.x) for each in pieces])
        if not (total := lengths.sum()):
            return cls([])
        length = max(_segment_length(system.program, each) for each in pieces[:_SEGMENTS])
        stride = 4 * _STRIDE if total > _CACHED and length % (4 * _STRIDE) == 0 else _STRIDE
        if system.program.unrecorded or system.program.signals:
            x = np.concatenate([each.x[::stride] for each in pieces])
        if system.program.unrecorded:
            sizes = abs(system.offsets(x))
        else:
            u = np.concatenate([each.u[::stride] for each in pieces])
            sizes = abs(u - (system.trims(x) if system.program.signals else system.trim))
        # For each segment: its piece, its first row there, and its numbers of rows and of sizes.
        owners = np.arange(len(pieces)).repeat(-(-lengths // length))
        starts = (np.arange(len(owners)) - owners.searchsorted(owners)) * length
        rows = np.minimum(lengths[owners] - starts, length)
        counts = -(-rows // stride)
        efforts = (
            np.add.reduceat(sizes @ np.ones(sizes.shape[1]), counts.cumsum() - counts) / counts
        )
        order = (-efforts).argsort(kind="stable")
        chosen = np.sort(order[rows[order].cumsum() - rows[order] < length * _SEGMENTS])
        places = zip(*(each[chosen].tolist() for each in (efforts, owners, starts)), strict=True)
        segments = [
            _Segment(effort, batch.names[at], pieces[at].rows(start, start + length))
            for effort, at, start in places
        ]
        return cls(segments, length * _SEGMENTS)

    @property
    def batch(self) -> Batch:
        return Batch([each.part for each in self.segments], [each.piece for each in self.segments])

    @staticmethod
    def merge(shares: Sequence["Excerpt"]) -> "Excerpt":
        segments = [segment for share in shares for segment in share.segments]
        chosen, rows, most = [], 0, max(share.most_rows for share in shares)
        for at in sorted(range(len(segments)), key=lambda at: -segments[at].effort):
            if rows < most:
                chosen.append(at)
                rows += len(segments[at].piece.x)
        return Excerpt([segments[at] for at in sorted(chosen)], most)

    def channels(self, signal_count: int) -> Channels:
        parts = [None, *(segment.part for segment in self.segments)]
        return Channels.of(
            [
                piece if part == previous else replace(piece, start=0)
                for (_, part, piece), previous in zip(self.segments, parts, strict=False)
            ],
            signal_count,
        )


def _segment_length(program: Program, piece: Piece) -> int:
    if not program.reacts or piece.t is None or len(piece.t) <= _SEGMENT_ROWS:
        return _SEGMENT_ROWS
    step = abs(np.median(np.diff(piece.t[:_SEGMENT_ROWS]))) or 1.0
    return int(np.clip(_REACTING / step // _STRIDE * _STRIDE, _SEGMENT_ROWS, _LONGEST))
