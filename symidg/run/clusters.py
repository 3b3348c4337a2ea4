"""The cluster jackknife: a covariance that assumes nothing of the errors within a run.

It is the estimator CR3 of the literature on cluster-robust inference, here with instruments. Rows
are first summed into *cells*, whose number is bounded, and a cluster is a series of cells.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symidg.arrays import Array, Flags, Indices, combined
from symidg.run.linear import NEGLIGIBLE, rough_factor, whitener

#: With fewer runs than this they are cut into blocks, as many as the second number.
FEWEST_RUNS, _BLOCKS = 5, 12
#: A cluster is cut if it holds more than this share of what the data show of some direction.
_MOST_LEVERAGE = 0.8


def cell_length(rows: int, terms: int) -> int:
    """The rows in a cell, such that all cells' moments take little memory."""
    return -(-rows // int(np.clip(2**22 // (1 + terms**2), 32, 256))) or 1


def cell_edges(blocks: Indices, new_run: Flags) -> Indices:
    """Where cells begin: with each block of rows, and with the first run that starts in it."""
    edges, starts = _changes(blocks), np.flatnonzero(new_run)
    edges[starts[_changes(blocks[starts])]] = True
    return np.flatnonzero(edges)


def _changes(values: Indices) -> Flags:
    changed = np.ones(len(values), bool)
    changed[1:] = values[1:] != values[:-1]
    return changed


class Cells(NamedTuple):
    """For each, its first row, the block of rows that it lies in, and whether a run starts it."""

    edges: Indices
    blocks: Indices
    new_run: Flags

    @classmethod
    def of(cls, before: int, count: int, length: int, run_starts: Indices) -> "Cells":
        """Of ``count`` rows that follow so many others, in blocks of that ``length``."""
        rows = np.concatenate([run_starts, [0], np.arange(-before % length, count, length)])
        order = np.argsort(rows, kind="stable")
        blocks, new_run, rows = (
            (before + rows[order]) // length,
            order < len(run_starts),
            rows[order],
        )
        kept = cell_edges(blocks, new_run)
        return cls(rows[kept], blocks[kept], new_run[kept])


def cross_moments(z: Array, x: Array, edges: Indices) -> Array:
    """ZᵀX for the rows from each edge to the next."""
    products = [z[low:high].T @ x[low:high] for low, high in pairwise([*edges.tolist(), len(z)])]
    return np.reshape(products, (len(edges), z.shape[1], x.shape[1]))


@dataclass(frozen=True, eq=False)
class Clusters:
    #: The cell, or row, with which each begins.
    edges: Indices
    freedom: float

    @classmethod
    def of_cells(cls, leverages: list[Array], new_run: Flags) -> "Clusters":
        """Whole runs, where there are enough and none is indispensable.

        For each regression, ``leverages`` holds square moments of the cells that sum to I.
        """
        leverages = [each for each in leverages if each.size]
        shares = np.full(len(new_run), NEGLIGIBLE)
        for each in leverages:
            shares += np.maximum(np.trace(each, axis1=1, axis2=2), 0) / each.shape[1]
        before = np.append(0, np.cumsum(shares)) / shares.sum()
        edges = np.union1d(0, np.flatnonzero(new_run))

        def spans() -> tuple[Indices, Array]:
            ends = np.append(edges[1:], len(shares))
            return ends, before[ends] - before[edges]

        @cache
        def leverage(first: int, end: int) -> float:
            """A cluster's greatest share of any direction, unless even their sum is small."""
            sums = [each[first:end].sum(axis=0) for each in leverages]
            large = [each for each in sums if each.trace() > _MOST_LEVERAGE]
            return max((np.linalg.eigvals(each).real.max() for each in large), default=0.0)

        # Runs at rest do not count.
        wanted = _BLOCKS if np.count_nonzero(spans()[1] > 0.05 / len(edges)) < FEWEST_RUNS else 0
        while True:
            ends, sizes = spans()
            divisible = ends - edges > 1
            if 1 / np.square(sizes).sum() < wanted:
                worst = sizes * divisible * (sizes > 1 / wanted)
            else:
                worst = np.array([*map(leverage, edges, ends)]) * divisible
                worst *= worst > _MOST_LEVERAGE
            if not worst.any():
                if not wanted:
                    return cls(edges, max(min(len(edges) - 1, 2 / np.square(sizes).sum() - 1), 1))
                wanted = 0
                continue
            at = int(np.argmax(worst))
            middle = np.searchsorted(before, before[edges[at]] + sizes[at] / 2)
            edges = np.insert(edges, at + 1, np.clip(middle, edges[at] + 1, ends[at] - 1))

    @classmethod
    def of_rows(cls, z: Array, x: Array, new_run: Flags) -> "Clusters":
        """For the regression on ``x`` with the instruments ``z``."""
        white = whitener(rough_factor(x))
        edges = Cells.of(0, len(x), cell_length(len(x), x.shape[1]), np.flatnonzero(new_run)).edges
        cells = cross_moments(combined(z, white), combined(x, white), edges)
        found = cls.of_cells([np.linalg.pinv(cells.sum(axis=0)) @ cells], new_run[edges])
        return cls(edges[found.edges], found.freedom)


def jackknife(cross: Array, scores: Array) -> Array:
    """How the estimate (terms, targets) moves without each cluster, scaled to give the covariance.

    ``cross`` is each cluster's ZᵀX and ``scores`` its Zᵀ residuals, for columns of unit size.
    """
    # The ridge decides a direction that only the missing cluster shows: it does not move.
    rest = cross.sum(axis=0) - cross + NEGLIGIBLE * np.eye(cross.shape[1])
    return np.asarray(np.linalg.solve(rest, scores) * np.sqrt(1 - 1 / len(cross)))


def instrumental(z: Array, x: Array, y: Array, clusters: Clusters) -> tuple[Array, Array]:
    """The weights (terms, targets) that leave ``y - x @ weights`` uncorrelated with ``z``.

    With them come the components (clusters, terms, targets) of their error.
    """
    white = whitener(rough_factor(x), NEGLIGIBLE)
    instruments = combined(z, white)
    cross, targets = (cross_moments(instruments, each, clusters.edges) for each in (x, y))
    cross = cross @ white
    weights = np.linalg.lstsq(cross.sum(axis=0), targets.sum(axis=0), rcond=NEGLIGIBLE)[0]
    return white @ weights, white @ jackknife(cross, targets - cross @ weights)


def sandwich(z: Array, x: Array, residual: Array) -> Array:
    """The components of the error of such weights if the rows are independent (H. White's)."""
    white = whitener(rough_factor(x), NEGLIGIBLE)
    z, x = combined(z, white), combined(x, white)
    scores = rough_factor(z * residual[:, None])
    return (white @ np.linalg.lstsq(z.T @ x, scores.T, rcond=NEGLIGIBLE)[0]).T


def predicted(z: Array, x: Array, clusters: Clusters) -> Array:
    """Each cluster's ``x`` from its ``z``, as the other clusters have it.

    Many instruments would otherwise fit the noise that they are to keep out.
    """
    z = z @ whitener(z, 1e-6)
    cross, targets = np.split(cross_moments(z, np.hstack([z, x]), clusters.edges), [z.shape[1]], 2)
    # The ridge keeps a direction that the others hardly show from being extrapolated.
    rest = cross.sum(axis=0) - cross + 1e-2 * np.eye(z.shape[1])
    weights = np.linalg.solve(rest, targets.sum(axis=0) - targets)
    shares = np.split(z, clusters.edges[1:])
    return np.vstack([share @ each for share, each in zip(shares, weights, strict=True)])
