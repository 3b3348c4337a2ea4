"""The second pass, for data that are not exact: correct them, and sum their moments."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import accumulate, pairwise, takewhile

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
#: So many rows are corrected for one that is suspect, so that a glitch does not slow all the rest.
_SUSPECT_ROWS = PIECE_ROWS // 4


def gather(
    system: System,
    bundles: Sequence[Bundle],
    sizes: Sequence[int],
    corrector: Corrector,
    instruments: Instruments,
    executor: Executor | None,
) -> Share:
    plain = can_fuse(system, instruments) and instruments.variances is None
    bounds = corrector.bounds(system) if plain else None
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
            if self.bounds is None:
                for batch in whole.cut(2 * PIECE_ROWS):
                    yield self._corrected(batch, before)
                    before += batch.rows
                continue
            names, runs = _stretches(whole)
            while runs:
                moments, taken = self._as_they_are(runs, before)
                if moments is not None:
                    yield moments, np.zeros((2, runs[0].x.shape[1] + runs[0].u.shape[1]))
                    before += int(moments.factors.counts[0])
                if taken < len(runs):
                    some = next(Batch(names[taken:], runs[taken:]).cut(_SUSPECT_ROWS))
                    yield self._corrected(some, before)
                    before, taken = before + some.rows, taken + len(some.pieces)
                names, runs = names[taken:], runs[taken:]

    def _as_they_are(self, runs: Sequence[Piece], before: int) -> tuple[Moments | None, int]:
        if not (runs := [*takewhile(lambda run: not len(run.gaps), runs)]):
            return None, 0
        ends = [0, *accumulate(len(run.x) for run in runs)]
        starts = np.array(
            [end for end, run in zip(ends, runs, strict=False) if not run.start], np.intp
        )
        cells = Cells.of(before, ends[-1], self.cell_rows, starts)
        return fused(self.system, runs, self.instruments, cells, bounds=self.bounds)

    def _corrected(self, batch: Batch, before: int) -> Share:
        checked_fold(self.system, batch)
        raw = Channels.of(batch.pieces, len(self.system.nominal))
        channels, counts = self.corrector(self.system, raw)
        cells = Cells.of(before, len(channels.x), self.cell_rows, np.flatnonzero(channels.new_run))
        return Moments.of(self.system, channels, self.instruments, cells), counts


def _stretches(batch: Batch) -> Batch:
    """In pieces that can be corrected one by one. A lone piece may hold many runs."""
    if len(batch.pieces) == 1:
        runs = _runs(batch.pieces[0])
        batch = Batch([batch.names[0]] * len(runs), runs)
    return batch.in_pieces(_SUSPECT_ROWS)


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
