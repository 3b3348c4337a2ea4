"""The liveliest segments of a recording: a bounded sample on which faults are looked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array
from symidg.run.data.channels import Channels
from symidg.run.data.recording import Piece

_SEGMENT_ROWS, _MOST_ROWS = 1 << 11, 1 << 14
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

    @classmethod
    def of(cls, piece: Piece, part: str, trim: Array) -> "Excerpt":
        starts = np.arange(0, len(piece.x), _SEGMENT_ROWS)
        sizes = abs(piece.u[::_STRIDE] - trim).sum(axis=1)
        counts = np.diff(starts // _STRIDE, append=len(sizes))
        efforts = np.add.reduceat(sizes, starts // _STRIDE) / counts
        chosen = np.sort(np.argsort(-efforts, kind="stable")[: _MOST_ROWS // _SEGMENT_ROWS + 1])
        return cls(
            [
                _Segment(efforts[at], part, piece.rows(starts[at], starts[at] + _SEGMENT_ROWS))
                for at in chosen
            ]
        )

    @staticmethod
    def merge(shares: Sequence["Excerpt"]) -> "Excerpt":
        segments = [segment for share in shares for segment in share.segments]
        chosen, rows = [], 0
        for at in sorted(range(len(segments)), key=lambda at: -segments[at].effort):
            if rows < _MOST_ROWS:
                chosen.append(at)
                rows += len(segments[at].piece.x)
        return Excerpt([segments[at] for at in sorted(chosen)])

    def channels(self) -> Channels:
        parts = [None, *(segment.part for segment in self.segments)]
        return Channels.of(
            [
                piece if part == previous else replace(piece, start=0)
                for (_, part, piece), previous in zip(self.segments, parts, strict=False)
            ]
        )
