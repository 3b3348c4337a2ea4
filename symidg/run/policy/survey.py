"""The first pass over the data: fold every sample into small triangular factors, which merge."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from symidg.arrays import Array
from symidg.build.system import System
from symidg.errors import InputError
from symidg.run.data.excerpt import Excerpt
from symidg.run.data.recording import Part, Piece
from symidg.run.data.saturation import unsaturated
from symidg.run.linear import merge_factors
from symidg.run.policy.regression import Regression
from symidg.run.sharing import each_part, merge_in_order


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
    system: System, parts: Sequence[Part], executor: Executor | None
) -> tuple[Survey, list[int]]:
    """The survey of all parts, and each part's number of samples."""
    sizes = []

    def shares() -> Iterator[Survey]:
        for share in each_part(executor, partial(_survey_part, system), parts):
            sizes.append(share.samples)
            yield share

    return merge_in_order(Survey.merge, shares()), sizes


def fold(system: System, x: Array, u: Array) -> tuple[Factors, Array]:
    """The factors of some samples, and their extent."""
    program = system.program
    run = partial(system.backend.fold_policy, parameters=system.parameters, trim=system.trim)
    masks = [unsaturated(system, player, u) for player in range(len(program.players))]
    plain = np.array([masks[control.player] is None for control in program.controls])
    triangles, extent = run(x, u, wanted=plain)
    counts = np.full(len(plain), float(len(x)))
    for player, free in zip(program.players, masks, strict=True):
        if free is not None:
            own = np.isin(range(len(plain)), player.controls)
            limited, _ = run(x[free], u[free], wanted=own)
            for index in player.controls:
                triangles[index], counts[index] = limited[index], free.sum()
    return Factors(triangles, counts), extent


def _survey_part(system: System, part: Part) -> Survey:
    shares = (_survey_piece(system, piece, part.name) for piece in part.pieces())
    return merge_in_order(Survey.merge, shares)


def _survey_piece(system: System, piece: Piece, name: str) -> Survey:
    factors, extent = fold(system, piece.x, piece.u)
    # Any NaN or infinity ends up in a factor or in the extent, so the samples are read only once.
    energy = sum(float(np.vdot(triangle[:, -1], triangle[:, -1])) for triangle in factors.triangles)
    if len(piece.x) and not (np.isfinite(energy) and np.isfinite(extent).all()):
        raise _not_finite(system, piece, name)
    excerpt = Excerpt.of(piece, name, system) if len(piece.x) else Excerpt([])
    return Survey(factors, extent, len(piece.x), piece.missing, excerpt)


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
