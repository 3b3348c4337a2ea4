"""Small least-squares problems: minimise ‖matrix @ z‖ over the entries of z that are not held."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve

from symidg.arrays import Array, triangular
from symidg.emit.learner_layout import DOUBLE


def square(flat: Array, size: int) -> Array:
    """A view of the matrix at the start of a member of the state."""
    return flat[: size * size].reshape(size, size)


def usable(values: Array) -> bool:
    """Whether all values are finite, and small enough to square."""
    return bool((abs(values) <= DOUBLE.largest).all())


def fold(factor: Array, rows: Array) -> None:
    """Add rows to a triangular factor, whose pivots stay positive."""
    merged = triangular(np.concatenate([factor, rows]))
    factor[:] = merged * np.copysign(1.0, merged.diagonal())[:, None]


def fold_top(top: Array, row: Array) -> None:
    """Likewise one row, to only the top rows of a factor. Each rotation uses up an entry of it."""
    for at, line in enumerate(top):
        if row[at] ** 2 >= DOUBLE.smallest_square:
            cosine, sine = np.array([line[at], row[at]]) / np.hypot(line[at], row[at])
            line[:], row = cosine * line + sine * row, cosine * row - sine * line
            row[at] = 0


def solve(matrix: Array, held: NDArray[np.bool_], trust: float, z: Array) -> Array:
    """The minimiser nearest to z.

    Where the equations cannot be met, a move of length ``trust`` costs as much as their residual,
    so that noise does not decide what they leave open.
    """
    firm, along, residual = _firm_rows(matrix * ~held, -matrix @ z)
    if not len(firm):
        return z
    factor = triangular(np.concatenate([residual / trust * np.eye(len(firm)), firm.T]))
    return z + cho_solve((factor, False), along, check_finite=False) @ firm


def solve_within(matrix: Array, low: Array, high: Array, trust: float, start: Array) -> Array:
    """As ``solve``, within bounds that ``start`` meets. An entry leaves its bound at most once."""
    z, held, stays = start, low >= high, low >= high
    while usable(goal := solve(matrix, held, trust, np.where(held, z, start))):
        reachable = np.clip(goal, low, high)
        room = np.where(goal == reachable, 1, (reachable - z) / (goal - z))
        if room[blocked := np.argmin(room)] < 1:
            z = np.clip(z + room[blocked] * (goal - z), low, high)
            z[blocked], held[blocked] = reachable[blocked], True
            continue
        z = reachable
        slopes = matrix @ z @ matrix * np.where(z <= low, -1, 1) * (held & ~stays)
        if not slopes[freed := np.argmax(slopes)] > DOUBLE.flat * np.linalg.norm(z):
            break
        held[freed], stays[freed] = False, True
    return z


def _firm_rows(matrix: Array, target: Array) -> tuple[Array, Array, float]:
    """By pivoted Gram-Schmidt: the rows above rounding error, their targets and the residual."""
    rest = np.column_stack([matrix, target])
    rows, strongest = [], 0.0
    for _ in range(len(matrix)):
        best, pivot = 0.0, 0
        for column, size in enumerate(np.square(rest[:, :-1]).sum(axis=0).tolist()):
            if 10 * size > 11 * best:  # only a clear lead counts, not one by rounding
                best, pivot = size, column
        strongest = max(strongest, norm := best**0.5)
        if not (norm > DOUBLE.negligible * strongest and best > DOUBLE.smallest_square):
            break
        direction = rest[:, pivot] / norm
        rows.append(direction @ rest)
        rest -= np.outer(direction, rows[-1])
        rest[:, pivot] = 0
    firm = np.reshape(rows, (-1, len(matrix) + 1))
    return firm[:, :-1], firm[:, -1], float(np.linalg.norm(rest[:, -1]))
