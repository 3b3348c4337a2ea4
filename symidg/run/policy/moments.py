"""The second pass, for data that are not exact: correct them, and sum their moments."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np

from symidg.arrays import Array, Flags, Indices, triangular
from symidg.build.system import System
from symidg.run.clusters import cell_edges, cell_length, cross_moments
from symidg.run.collocation import extent_of
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Corrector
from symidg.run.data.recording import PIECE_ROWS, Part
from symidg.run.linear import merge_factors
from symidg.run.policy.instruments import Instruments
from symidg.run.policy.survey import Factors, enclosing
from symidg.run.sharing import each_part, merge_in_order


@dataclass(frozen=True, eq=False)
class Moments:
    """All that is kept of the samples. The lists have an entry for each control.

    A control's terms end with those of its feedforward.
    """

    #: Of the rows (terms, u).
    factors: Factors
    #: Rows with the moments of (instruments, terms, u), at least of the first with all the others.
    instrumented: Sequence[Array]
    #: Each cell's sums (cells, terms, terms + 1) of instruments times (terms, u).
    cells: Sequence[Array]
    #: For each cell, the block of rows that it lies in, and whether a run starts with it.
    blocks: Indices
    new_run: Flags
    extent: Array

    @classmethod
    def of(
        cls,
        system: System,
        channels: Channels,
        instruments: Instruments,
        blocks: Indices | None = None,
    ) -> "Moments":
        if blocks is None:
            blocks = channels.rows // _cell_length(system, len(channels.x))
        edges = cell_edges(blocks, channels.new_run)
        terms = instruments.terms(system, channels)
        effort, weights = (
            instruments.efforts(system, channels),
            instruments.row_weights(system, channels),
        )
        plain, instrumented, cells = [], [], []
        for index in range(len(system.trim)):
            own = instruments.regressors(system, channels, terms, index)
            past = instruments.of_regressors(system, channels, terms, index)
            rows = np.column_stack([past, own, effort[:, index]])
            rows *= weights[:, [index]]
            size = own.shape[1]
            instrumented.append(triangular(np.vstack([rows, np.zeros((2 * size + 1,) * 2)])))
            plain.append(triangular(instrumented[-1][:, size:]))
            cells.append(cross_moments(rows[:, :size], rows[:, size:], edges))
        factors = Factors(plain, np.count_nonzero(weights, axis=0) * 1.0)
        extent = extent_of(system, channels.x)
        return cls(factors, instrumented, cells, blocks[edges], channels.new_run[edges], extent)

    @staticmethod
    def merge(shares: Sequence["Moments"]) -> "Moments":
        blocks = np.concatenate([share.blocks for share in shares])
        new_run = np.concatenate([share.new_run for share in shares])
        edges = cell_edges(blocks, new_run)
        return Moments(
            Factors.merge([share.factors for share in shares]),
            [*map(merge_factors, zip(*(share.instrumented for share in shares), strict=True))],
            [
                np.add.reduceat(np.concatenate(cells), edges)
                for cells in zip(*(share.cells for share in shares), strict=True)
            ],
            blocks[edges],
            new_run[edges],
            enclosing([share.extent for share in shares]),
        )


#: The moments of some samples, and the counts of their outliers.
Share = tuple[Moments, Array]


def gather(
    system: System,
    parts: Sequence[Part],
    sizes: Sequence[int],
    corrector: Corrector,
    instruments: Instruments,
    executor: Executor | None,
) -> Share:
    task = partial(_gather_part, system, corrector, instruments, _cell_length(system, sum(sizes)))
    firsts = [0, *accumulate(sizes)]
    filled = [index for index, size in enumerate(sizes) if size]
    shares = each_part(executor, task, [parts[at] for at in filled], [firsts[at] for at in filled])
    return merge_in_order(_merge, shares)


def _gather_part(
    system: System,
    corrector: Corrector,
    instruments: Instruments,
    length: int,
    part: Part,
    first: int,
) -> Share:
    def shares() -> Iterator[Share]:
        done = first
        for piece in part.pieces():
            for low in range(0, len(piece.x), 2 * PIECE_ROWS):
                raw = Channels.of([piece.rows(low, low + 2 * PIECE_ROWS)], len(system.nominal))
                channels, counts = corrector(system, raw)
                yield Moments.of(system, channels, instruments, (done + raw.rows) // length), counts
                done += len(raw.x)

    return merge_in_order(_merge, shares())


def _merge(shares: Sequence[Share]) -> Share:
    moments, counts = zip(*shares, strict=True)
    return Moments.merge(moments), np.sum(counts, axis=0)


def _cell_length(system: System, rows: int) -> int:
    return cell_length(rows, max(len(control.terms) for control in system.program.controls))
