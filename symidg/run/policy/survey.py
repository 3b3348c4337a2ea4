"""The first pass over the data: fold every sample into small triangular factors, which merge."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from symidg.arrays import Array, Flags, triangular
from symidg.build.backends import NativeBackend, Samples
from symidg.build.system import System
from symidg.errors import InputError
from symidg.run.data.bundles import Batch, Bundle
from symidg.run.data.excerpt import Excerpt
from symidg.run.data.recording import PIECE_ROWS, Piece
from symidg.run.data.saturation import unsaturated
from symidg.run.linear import merge_factors
from symidg.run.policy.regression import Regression
from symidg.run.sharing import each_part, merge_in_order

#: Rows that are handled at once where only a few are needed, or the kernels are not compiled.
_GLANCE = 2048


@dataclass(frozen=True, eq=False)
class Factors:
    """For each control, the triangular factor of its rows (terms, u - trim), and their number."""

    triangles: Sequence[Array]
    counts: Array

    def regressions(self, whiteners: Sequence[Array]) -> list[Regression]:
        parts = zip(self.triangles, self.counts, whiteners, strict=True)
        return [Regression.solve(*part) for part in parts]

    @staticmethod
    def merge(shares: Sequence["Factors"]) -> "Factors":
        by_control = zip(*(share.triangles for share in shares), strict=True)
        counts = np.sum([share.counts for share in shares], axis=0)
        return Factors([merge_factors(triangles) for triangles in by_control], counts)


@dataclass(frozen=True, eq=False)
class Survey:
    """What one pass tells of some data, in a size that does not grow with them."""

    factors: Factors
    #: The least and the greatest value of each state.
    extent: Array
    samples: int
    missing: int
    excerpt: Excerpt

    @staticmethod
    def merge(shares: Sequence["Survey"]) -> "Survey":
        return Survey(
            Factors.merge([share.factors for share in shares]),
            enclosing([share.extent for share in shares]),
            sum(share.samples for share in shares),
            sum(share.missing for share in shares),
            Excerpt.merge([share.excerpt for share in shares]),
        )


def enclosing(boxes: Sequence[Array]) -> Array:
    """The box (2, states) round some others."""
    corners = np.array(boxes)
    return np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])


def survey(
    system: System, bundles: Sequence[Bundle], executor: Executor | None, whole: bool = True
) -> tuple[Survey, list[int]]:
    """The survey of all bundles, and each one's number of samples.

    Unless it is to be ``whole``, its factors and its extent are those of the excerpt.
    """
    sizes = []

    def shares() -> Iterator[Survey]:
        for share in each_part(executor, partial(_survey_bundle, system, whole), bundles):
            sizes.append(share.samples)
            yield share

    found = merge_in_order(Survey.merge, shares())
    if not whole:
        factors, extent = checked_fold(system, found.excerpt.batch)
        found = replace(found, factors=factors, extent=extent)
    return found, sizes


def begins_rough(system: System, bundles: Sequence[Bundle]) -> bool:
    """Whether these are long arrays that begin with noise, so that a first fold would be wasted."""
    if not PIECE_ROWS < sum(bundle.rows for bundle in bundles) < np.inf:
        return False
    batch = next(bundles[0].batches())
    factors, _ = checked_fold(system, Batch(batch.names[:1], [batch.pieces[0].rows(0, _GLANCE)]))
    return any(abs(r[-1, -1]) > 1e-6 * np.linalg.norm(r[:, -1]) for r in factors.triangles)


def fold(system: System, pieces: Sequence[Samples]) -> tuple[Factors, Array]:
    """The factors of some samples, and their extent."""
    program = system.program
    plain = np.ones(len(program.controls), bool)
    limited = [
        index
        for index in range(len(program.players))
        if unsaturated(system, index, pieces[0][1][:0]) is not None
    ]
    for index in limited:
        plain[program.players[index].controls] = False
    triangles, extent = _fold(system, pieces, plain)
    counts = np.full(len(plain), float(sum(len(x) for x, _ in pieces)))
    for index in limited:
        masks = [unsaturated(system, index, u) for _, u in pieces]
        free = [(x[mask], u[mask]) for (x, u), mask in zip(pieces, masks, strict=True)]
        own = program.players[index].controls
        found, _ = _fold(system, free, np.isin(range(len(plain)), own))
        for control in own:
            triangles[control], counts[control] = found[control], sum(len(x) for x, _ in free)
    return Factors(triangles, counts), extent


def checked_fold(system: System, batch: Batch) -> tuple[Factors, Array]:
    """Any NaN or infinity ends up in a factor or in the extent, so the samples are read once."""
    factors, extent = fold(system, [(piece.x, piece.u) for piece in batch.pieces])
    energy = sum(float(np.vdot(triangle[:, -1], triangle[:, -1])) for triangle in factors.triangles)
    if not batch.rows or (np.isfinite(energy) and np.isfinite(extent).all()):
        return factors, extent
    if len(batch.pieces) > 1:
        for name, piece in zip(*batch, strict=True):
            checked_fold(system, Batch([name], [piece]))
    raise _not_finite(system, batch.pieces[0], batch.names[0])


def _fold(system: System, pieces: Sequence[Samples], wanted: Flags) -> tuple[list[Array], Array]:
    if isinstance(system.backend, NativeBackend):
        return system.backend.fold_policy(pieces, system.parameters, system.trim, wanted)
    controls, (x, u) = system.program.controls, map(np.concatenate, zip(*pieces, strict=True))
    factors: list[Array] = [np.zeros((len(control.terms) + 1,) * 2) for control in controls]
    for first in range(0, len(x), _GLANCE):
        rows = system("policy_rows", x[first : first + _GLANCE])
        efforts = u[first : first + _GLANCE] - system.trim
        for k in np.flatnonzero(wanted):
            new = np.column_stack([rows[:, controls[k].policy], efforts[:, k]])
            factors[k] = triangular(np.vstack([factors[k], new]))
    return factors, np.array([x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])


def _survey_bundle(system: System, whole: bool, bundle: Bundle) -> Survey:
    return merge_in_order(
        Survey.merge, (_survey_batch(system, whole, each) for each in bundle.batches())
    )


def _survey_batch(system: System, whole: bool, batch: Batch) -> Survey:
    factors, extent = (
        checked_fold(system, batch) if whole else (Factors([], np.zeros(0)), np.zeros((2, 0)))
    )
    missing = sum(piece.missing for piece in batch.pieces)
    return Survey(factors, extent, batch.rows, missing, Excerpt.of(batch, system))


def _not_finite(system: System, piece: Piece, name: str) -> InputError:
    program = system.program
    values = np.hstack([piece.x, piece.u])
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        channel = (program.input_names + program.control_names)[column]
        return InputError(
            f"In {name}, {channel} is {values[row, column]} at sample {piece.start + row}. Remove "
            "such samples, or read the data with load_logs, which leaves them out."
        )
    rows = np.hstack([system("policy_rows", piece.x), piece.u])
    row = np.argmax(np.nan_to_num(abs(rows), nan=np.inf).max(axis=1))
    return InputError(
        f"In {name}, the game is undefined or overflows at sample {piece.start + row}, where x = "
        f"{piece.x[row]} and u = {piece.u[row]}. Remove the sample, or check the units and the "
        "parameters."
    )
