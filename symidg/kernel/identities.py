"""Find identities among a kernel's outputs by sampling, which needs no symbolic simplification.

An analytic function that vanishes at random points vanishes everywhere. A piecewise one may hide
in a corner, so the points span many scales, and the declared domain too.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from symidg.arrays import Array, nonzero, triangular
from symidg.kernel.evaluate import evaluate
from symidg.kernel.graph import Kernel

#: A column this close to the span of others, relative to its size, counts as inside it.
_DEPENDENT = 1e-10


def generic_points(
    count: int,
    centre: Sequence[float],
    domain: Sequence[tuple[float, float] | None],
    parameters: Sequence[float],
    vary_parameters: bool,
) -> Array:
    """Rows of states and then parameters; at least ``count`` of each kind of row."""
    rng = np.random.default_rng(0)
    count = max(count, 64)
    unit = rng.uniform(-1, 1, (3, count, len(centre)))
    box = np.array([side or (at - 1, at + 1) for side, at in zip(domain, centre, strict=True)])
    states = np.vstack(
        [
            box.mean(axis=1) + unit[0] * np.diff(box).T / 2,
            centre + 2 * unit[1],
            centre + unit[2] * 10 ** rng.uniform(-3, 3, (count, 1)),
        ]
    )
    values = np.tile(np.array(parameters, dtype=float), (len(states), 1))
    if vary_parameters:
        # A third of the rows stay near the defaults, where the game is sure to be defined.
        values = nonzero(values) * rng.uniform(0.5, 1.5, values.shape)
        far = np.arange(len(states)) % 3 > 0
        values[far] *= rng.choice([-2.0, -0.3, 0.3, 2.0], values[far].shape)
    return np.hstack([states, values])


def sample(kernel: Kernel, *arguments: Array) -> Array:
    """The outputs (points, outputs), with exactly 0 wherever only rounding error is left."""
    return _with_errors(kernel, *arguments)[0]


def accurate_sample(kernel: Kernel, *arguments: Array) -> Array:
    """Like ``sample``, but NaN where so many digits are lost that an identity could be missed."""
    values, errors = _with_errors(kernel, *arguments)
    underflows = (values != 0) & (abs(values) < 1e-290)
    doubtful = (errors > 1e-8 * abs(values)) | underflows
    return np.where(doubtful & ~vanishing(values), np.nan, values)


def _with_errors(kernel: Kernel, *arguments: Array) -> tuple[Array, Array]:
    """The outputs, and how far they move when every operation errs by about 1e-11."""
    values = evaluate(kernel, *arguments)
    rng = np.random.default_rng(0)
    errors = np.zeros_like(values)
    with np.errstate(all="ignore"):
        for _ in range(3):  # two errors are both tiny by chance once in a million values
            errors = np.maximum(errors, abs(evaluate(kernel, *arguments, rounding=rng) - values))
        return np.where(abs(values) <= 0.01 * errors, 0.0, values), errors


def vanishing(values: Array) -> NDArray[np.bool_]:
    """Which of the sampled columns are zero wherever they are defined."""
    defined = np.isfinite(values)
    return np.asarray(defined.any(axis=0) & ~(defined & (values != 0)).any(axis=0))


def independent_columns(values: Array, in_order: bool = False) -> list[int]:
    """Columns that are independent and span all, ascending.

    ``in_order`` keeps each column that adds to those before it. Otherwise the choice is pivoted,
    for a well-conditioned set; early columns win near-ties, so that rounding does not change it.
    """
    return _pivots(triangular(_balanced(values)), in_order)


def independent_combinations(values: Array, combinations: Array) -> list[int]:
    """The ``independent_columns`` of ``values @ combinations``, for a few finite ``values``."""
    squares = values @ combinations
    rows, columns = _balance(np.square(squares, out=squares))
    return _pivots(triangular(values * rows[:, None]) @ combinations * columns, False)


def _pivots(rest: Array, in_order: bool) -> list[int]:
    chosen: list[int] = []
    while (sizes := np.linalg.norm(rest, axis=0)).max(initial=0) > _DEPENDENT:
        chosen.append(int(np.argmax(sizes > (_DEPENDENT if in_order else 0.4 * sizes.max()))))
        direction = rest[:, chosen[-1]] / sizes[chosen[-1]]
        for _ in range(2):  # once leaves rounding error along a direction that was small
            rest -= np.outer(direction, direction @ rest)
    return sorted(chosen)


def first_dependence(values: Array) -> tuple[int, list[int]] | None:
    """The first column that is a combination of earlier ones, and those; None if there is none."""
    balanced = _balanced(values)
    distances = np.zeros(values.shape[1])  # of each column from the span of those before it
    distances[: len(balanced)] = abs(triangular(balanced).diagonal())
    dependent = distances <= _DEPENDENT
    if not dependent.any():
        return None
    column = int(dependent.argmax())
    weights = np.linalg.lstsq(balanced[:, :column], balanced[:, column], rcond=None)[0]
    return column, np.flatnonzero(abs(weights) > 1e-6).tolist()


def _balanced(values: Array) -> Array:
    """The finite rows, scaled so that no row or column drowns another. Rank stays the same."""
    values = values[np.isfinite(values).all(axis=1)]
    for axis in (1, 0):  # so that the squares do not overflow
        values = values / nonzero(abs(values).max(axis=axis, keepdims=True, initial=0))
        values = values / nonzero(np.linalg.norm(values, axis=axis, keepdims=True))
    rows, columns = _balance(values**2, 11)
    return np.asarray(values * rows[:, None] * columns)


def _balance(squares: Array, rounds: int = 12) -> tuple[Array, Array]:
    """The factors that give the rows, and then the columns, unit norms (Sinkhorn's iteration)."""
    columns = np.ones(squares.shape[1])
    for _ in range(rounds):
        rows = 1 / nonzero(squares @ columns)
        before, columns = columns, 1 / nonzero(rows @ squares)
        # Rows and columns differ in number, so each round moves their sizes by a common factor.
        change = (columns / before)[columns != 1]
        if not len(change) or np.ptp(change) < 1e-9 * change.max():
            break
    return np.sqrt(rows), np.sqrt(columns)
