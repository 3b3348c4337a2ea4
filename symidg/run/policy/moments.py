"""All that the estimator keeps of samples that are not exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from symidg.arrays import Array, Flags, Indices, triangular
from symidg.build.backends import Fused, NativeBackend
from symidg.build.system import System
from symidg.run.clusters import Cells, cell_edges, cell_length, cross_moments
from symidg.run.collocation import extent_of
from symidg.run.data.channels import Channels
from symidg.run.data.recording import Piece
from symidg.run.linear import merge_factors
from symidg.run.policy.instruments import Instruments
from symidg.run.policy.survey import Factors, enclosing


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
        cells: Cells | None = None,
    ) -> "Moments":
        count = len(channels.x)
        if cells is None:
            cells = Cells.of(
                0, count, rows_in_a_cell(system, count), np.flatnonzero(channels.new_run)
            )
        weights = instruments.row_weights(system, channels)
        if can_fuse(system, instruments):
            uneven = None if (weights == 1).all() else weights
            if found := fused(system, [*channels.stretches()], instruments, cells, uneven)[0]:
                return found
        terms, effort = instruments.terms(system, channels), instruments.efforts(system, channels)
        instrumented, sums = [], []
        for index in range(len(system.trim)):
            own = instruments.regressors(system, channels, terms, index)
            past = instruments.of_regressors(system, channels, terms, index)
            rows = np.column_stack([past, own, effort[:, index]])
            rows *= weights[:, [index]]
            size = own.shape[1]
            instrumented.append(triangular(np.vstack([rows, np.zeros((2 * size + 1,) * 2)])))
            sums.append(cross_moments(rows[:, :size], rows[:, size:], cells.edges))
        counts = np.count_nonzero(weights, axis=0)
        return cls.joined(instrumented, sums, counts, cells, extent_of(system, channels.x))

    @classmethod
    def joined(
        cls,
        instrumented: list[Array],
        sums: list[Array],
        counts: Indices,
        cells: Cells,
        extent: Array,
    ) -> "Moments":
        plain = [triangular(each[:, len(each) // 2 :]) for each in instrumented]
        return cls(Factors(plain, counts * 1.0), instrumented, sums, *cells[1:], extent)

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


def fused(
    system: System,
    stretches: Sequence[Piece],
    instruments: Instruments,
    cells: Cells,
    weights: Array | None = None,
    bounds: Array | None = None,
) -> tuple[Moments | None, int]:
    """``Moments.of`` in one compiled pass, where ``can_fuse``, and how many stretches they are of.

    The pass stops before the first stretch that is not within ``bounds``.
    """
    assert isinstance(system.backend, NativeBackend)
    ends, none = [*accumulate(len(each.x) for each in stretches)], np.empty((0, 0))
    times = [each.t if bounds is not None else None for each in stretches]
    tables = [
        (
            each.x,
            each.u,
            none if t is None or t is previous else t,  # runs that share times need one check
            none if weights is None else weights[end - len(each.x) : end],
        )
        for each, end, t, previous in zip(stretches, ends, times, [None, *times], strict=False)
    ]
    how = Fused(
        system.trim,
        instruments.needed,
        instruments.noise_shares,
        instruments.well_conditioned & np.ones(len(system.trim), bool),
        none if bounds is None else bounds,
        np.append(cells.edges, ends[-1]),
    )
    instrumented, sums, extent, taken = system.backend.fold_moments(tables, system.parameters, how)
    if not taken:
        return None, 0
    rows = ends[taken - 1]
    kept = slice(np.searchsorted(cells.edges, rows))
    cells = Cells(cells.edges[kept], cells.blocks[kept], cells.new_run[kept])
    sums = [each[kept] for each in sums]
    counts = np.full(len(sums), rows) if weights is None else np.count_nonzero(weights, axis=0)
    return Moments.joined(instrumented, sums, counts, cells, extent), taken


def can_fuse(system: System, instruments: Instruments) -> bool:
    simple = not (system.program.reacts or instruments.window or instruments.gap)
    return simple and isinstance(system.backend, NativeBackend)


def rows_in_a_cell(system: System, rows: int) -> int:
    return cell_length(rows, max(len(control.terms) for control in system.program.controls))
