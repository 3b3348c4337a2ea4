"""Turn what users pass into float arrays, or say what is wrong with it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symidg.errors import InputError

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


def as_floats(values: ArrayLike, what: str) -> Array:
    """``values`` as aligned float64, without a copy where they already are."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a regular array of real numbers: {error}.") from None
    return array if array.flags.aligned else array.copy()


def as_vector(values: ArrayLike, size: int, what: str) -> Array:
    """``values`` as ``size`` finite numbers."""
    vector = np.atleast_1d(as_floats(values, what))
    if vector.shape != (size,):
        raise InputError(f"{what} must hold {size} numbers, but has shape {vector.shape}.")
    if not np.isfinite(vector).all():
        raise InputError(f"{what} must be finite, but is {vector.tolist()}.")
    return vector


def check_channels(samples: Array, channels: Sequence[str], what: str) -> None:
    """Refuse an array that is not (samples, channels)."""
    if samples.ndim == 2 and samples.shape[1] == len(channels):
        return
    transposed = samples.ndim == 2 and samples.shape[0] == len(channels)
    raise InputError(
        f"{what} must have shape (samples, {len(channels)}), a column for each of "
        f"{', '.join(channels)}, but has shape {samples.shape}."
        + (f" It looks like (channels, samples): transpose it, as {what}.T." if transposed else "")
    )


def frozen(values: ArrayLike) -> Array:
    """A read-only copy, for results that must not change."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def triangular(rows: Array) -> Array:
    """The factor R of ``rows`` = QR: fewer rows, with the same norm for every combination."""
    from scipy.linalg import lapack

    count, width = rows.shape
    if not (count and width):
        return np.empty((0, width))
    # The blocked form works in matrix products, and is several times as quick on large arrays.
    if count * width > 4096 and count >= width > 1:
        factor = lapack.dgeqrt(min(width, 32), rows)[0][:width]
    else:
        factor = lapack.dgeqrf(rows)[0][:width]
    return upper(factor)


def upper(matrix: Array) -> Array:
    """``np.triu``, for a small fraction of its cost on a small matrix."""
    return np.asarray(matrix * _upper(*matrix.shape))


def gram_factor(gram: Array) -> Array:
    """``triangular`` of the rows whose Gram matrix has this upper triangle; it may be singular."""
    sizes = nonzero(np.sqrt(gram.diagonal()))
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes), "U")
    return triangular((vectors * np.sqrt(np.maximum(values, 0))).T * sizes)


@lru_cache(maxsize=64)
def _upper(rows: int, columns: int) -> Flags:
    return np.arange(rows)[:, None] <= np.arange(columns)


def beside(*blocks: Array) -> Array:
    """Columns and matrices side by side, column by column in memory: NumPy is slow along rows."""
    parts = [each[:, None] if each.ndim == 1 else each for each in blocks]
    out = np.empty((len(parts[0]), sum(each.shape[1] for each in parts)), order="F")
    return np.concatenate(parts, axis=1, out=out)


def below(*blocks: Array) -> Array:
    """Matrices one below the other, column by column in memory."""
    out = np.empty((sum(map(len, blocks)), blocks[0].shape[1]), order="F")
    return np.concatenate(blocks, out=out)


def combined(columns: Array, weights: Array) -> Array:
    """``columns @ weights``, column by column in memory."""
    return (weights.T @ columns.T).T


def mixture(weights: Array, matrices: Array) -> Array:
    """The sum of the ``matrices`` (count, rows, columns) times ``weights`` (..., count)."""
    count, rows, columns = matrices.shape
    flat = weights @ matrices.reshape(count, rows * columns)
    return flat.reshape(*weights.shape[:-1], rows, columns)


def norm(values: Array) -> float:
    """Of a vector. NumPy's takes several times as long on a short one."""
    return math.sqrt(values @ values)


def rows_at(values: NDArray[Any], rows: Indices) -> NDArray[Any]:
    """``values[rows]``, column by column in memory."""
    return values.T.take(rows, axis=-1).T


def rms(values: Array, axis: int | None = None) -> Array:
    """The root mean square."""
    if values.ndim == 1:
        return np.sqrt(values @ values / len(values))
    count = values.size if axis is None else values.shape[axis]
    return np.sqrt(np.square(values).sum(axis) / count)


def median(values: Array) -> Array:
    """Along the last axis; of two middle values, the greater. Much quicker than NumPy's."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]


def nonzero(scale: ArrayLike) -> Array:
    """``scale`` with its zeros replaced by one, so that it can divide."""
    return np.add(scale, np.equal(scale, 0), dtype=float)
