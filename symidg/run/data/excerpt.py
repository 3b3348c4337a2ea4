"""The liveliest segments of a recording: a bounded sample on which faults are looked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symidg.build.system import System
from symidg.derive.program import Program
from symidg.run.data.channels import Channels
from symidg.run.data.recording import Piece

_SEGMENT_ROWS, _SEGMENTS = 1 << 11, 8
#: Where players react late or look ahead, a segment lasts this many seconds, within the most rows.
_REACTING, _LONGEST = 8.0, 1 << 15
#: Liveliness is judged on every so many rows, so that a long array is not read a second time.
_STRIDE = 64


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
    def of(cls, piece: Piece, part: str, system: System) -> "Excerpt":
        length = _segment_length(system.program, piece)
        starts, some = np.arange(0, len(piece.x), length), piece.x[::_STRIDE]
        sizes = abs(piece.u[::_STRIDE] - system.trims(some)).sum(axis=1)
        if system.program.unrecorded:
            sizes = abs(system.offsets(some)).sum(axis=1)
        counts = np.diff(starts // _STRIDE, append=len(sizes))
        efforts = np.add.reduceat(sizes, starts // _STRIDE) / counts
        chosen = np.sort(np.argsort(-efforts, kind="stable")[: _SEGMENTS + 1])
        return cls(
            [
                _Segment(efforts[at], part, piece.rows(starts[at], starts[at] + length))
                for at in chosen
            ],
            length * _SEGMENTS,
        )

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
