"""The second pass, for data that are not exact: correct them, and sum their moments."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.run.clusters import Cells
from symidg.run.data.bundles import Batch, Bundle
from symidg.run.data.channels import Channels
from symidg.run.data.corrections import Corrector
from symidg.run.data.recording import PIECE_ROWS, Piece
from symidg.run.policy.instruments import Instruments
from symidg.run.policy.moments import Moments, can_fuse, fused, rows_in_a_cell
from symidg.run.policy.survey import checked_fold
from symidg.run.sharing import each_part, merge_in_order

#: The moments of some samples, and the counts of their outliers.
Share = tuple[Moments, Array]


def gather(
    system: System,
    bundles: Sequence[Bundle],
    sizes: Sequence[int],
    corrector: Corrector,
    instruments: Instruments,
    executor: Executor | None,
) -> Share:
    bounds = corrector.bounds(system) if can_fuse(system, instruments) else None
    if instruments.variances is not None:
        bounds = None
    task = _Pass(system, corrector, instruments, rows_in_a_cell(system, sum(sizes)), bounds)
    firsts = [0, *accumulate(sizes)]
    filled = [index for index, size in enumerate(sizes) if size]
    shares = each_part(
        executor, task, [bundles[at] for at in filled], [firsts[at] for at in filled]
    )
    return merge_in_order(_merge, shares)


@dataclass(frozen=True, eq=False)
class _Pass:
    system: System
    corrector: Corrector
    instruments: Instruments
    cell_rows: int
    #: Samples within these need no correction. None if any may.
    bounds: Array | None

    def __call__(self, bundle: Bundle, before: int) -> Share:
        return merge_in_order(_merge, self._shares(bundle, before))

    def _shares(self, bundle: Bundle, before: int) -> Iterator[Share]:
        for whole in bundle.batches():
            for batch in whole.cut(2 * PIECE_ROWS):
                if share := self._as_they_are(batch, before):
                    yield share
                    before += batch.rows
                    continue
                # One glitch should not slow all of it down.
                for some in [batch] if self.bounds is None else batch.cut(PIECE_ROWS // 4):
                    yield self._as_they_are(some, before) or self._corrected(some, before)
                    before += some.rows

    def _as_they_are(self, batch: Batch, before: int) -> Share | None:
        if self.bounds is None or any(len(piece.gaps) for piece in batch.pieces):
            return None
        runs = batch.pieces if len(batch.pieces) > 1 else _runs(batch.pieces[0])
        ends = [0, *accumulate(len(run.x) for run in runs)]
        starts = np.array(
            [end for end, run in zip(ends, runs, strict=False) if not run.start], np.intp
        )
        cells = Cells.of(before, ends[-1], self.cell_rows, starts)
        found = fused(self.system, runs, self.instruments, cells, bounds=self.bounds)
        outliers = np.zeros((2, runs[0].x.shape[1] + runs[0].u.shape[1]))
        return None if found is None else (found, outliers)

    def _corrected(self, batch: Batch, before: int) -> Share:
        checked_fold(self.system, batch)
        raw = Channels.of(batch.pieces, len(self.system.nominal))
        channels, counts = self.corrector(self.system, raw)
        cells = Cells.of(before, len(raw.x), self.cell_rows, np.flatnonzero(channels.new_run))
        return Moments.of(self.system, channels, self.instruments, cells), counts


def _runs(piece: Piece) -> list[Piece]:
    if piece.t is None:
        return [piece]
    edges = [0, *(np.flatnonzero(piece.t[1:] < piece.t[:-1]) + 1).tolist(), len(piece.x)]
    runs = [piece.rows(*span) for span in pairwise(edges)]
    for run in runs[1:]:
        run.start = 0
    return runs


def _merge(shares: Sequence[Share]) -> Share:
    moments, counts = zip(*shares, strict=True)
    return Moments.merge(moments), np.sum(counts, axis=0)
