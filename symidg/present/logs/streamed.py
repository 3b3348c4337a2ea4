"""Channels that a format's library serves in batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from symidg.present.logs.cells import CellReader
from symidg.present.logs.columns import convert
from symidg.present.logs.labels import Label
from symidg.present.logs.table import Block, reading
from symidg.present.logs.wanted import Layout

#: An array for each channel that was asked for, and the share of the file that has been read.
Batch = tuple[Sequence[np.ndarray], float]


@dataclass(frozen=True, eq=False)
class StreamedGroup:
    """``read`` gives the channels at some positions among ``labels``, and can be pickled."""

    name: str
    labels: Sequence[Label]
    read: Callable[[Sequence[int]], Iterator[Batch]]
    #: When the format's own clock read zero, in nanoseconds since 1970.
    origin: int | None = None

    def table(self, layout: Layout) -> "StreamedTable":
        own_clock = layout.timed and layout.labels[-1].clock
        return StreamedTable(self.name, layout, self.read, self.origin if own_clock else None)


@dataclass(frozen=True, eq=False)
class StreamedTable:
    name: str
    layout: Layout
    read: Callable[[Sequence[int]], Iterator[Batch]]
    origin: int | None

    def blocks(self) -> Iterator[Block]:
        cells, start = CellReader(self.name, self.layout), 0
        # These libraries meet a damaged file with whatever error it happens to cause.
        with reading(self.name, Exception):
            for arrays, done in self.read(self.layout.positions):
                values = convert(arrays, cells, start)
                start += values.shape[1]
                yield Block(values, done, self.origin or cells.clock.origin)
