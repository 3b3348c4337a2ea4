"""Small dense linear algebra, by orthogonal factorisations only."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
from scipy.linalg import lapack

from symidg.arrays import Array, nonzero, triangular, upper
from symidg.errors import SolveError

#: With columns of unit size, a singular value below this is rounding error.
NEGLIGIBLE = 1e-9


@contextmanager
def explained_failures() -> Iterator[None]:
    """LAPACK gives up only on numbers that have overflowed; say so in the user's terms."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise SolveError(
            f"The computation broke down ({error}), which happens when numbers overflow. Look for "
            "outliers in the data, and for extreme parameters, weights or units."
        ) from error


def merge_factors(factors: Sequence[Array]) -> Array:
    """The triangular factor of all the rows behind the given square factors."""
    return factors[0] if len(factors) == 1 else triangular(np.vstack(factors))


def column_sizes(matrix: Array) -> Array:
    """Each column's norm; 1 for a column of zeros."""
    small = matrix.size < 1024  # then einsum takes longer to start than to sum
    squares = (matrix * matrix).sum(axis=0) if small else np.einsum("ij,ij->j", matrix, matrix)
    return nonzero(np.sqrt(squares))


def whitener(matrix: Array, cutoff: float = 1e-11) -> Array:
    """W (columns, rank), such that ``matrix @ W`` is an orthonormal basis of the columns' span."""
    if not matrix.shape[1]:
        return np.empty((0, 0))
    factor = triangular(matrix)
    sizes = column_sizes(factor)
    _, values, right = np.linalg.svd(factor / sizes, full_matrices=False)
    kept = values > cutoff
    return right[kept].T / values[kept] / sizes[:, None]


def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Orthonormal columns, and no more rows than there are columns: their product is the matrix."""
    count, width = matrix.shape
    if not count > width > 0:
        return np.eye(count), matrix
    reflections, blocks, _ = lapack.dgeqrt(min(width, 32), matrix)
    basis, _ = lapack.dgemqrt(reflections, blocks, np.eye(count, width, order="F"))
    return basis, upper(reflections[:width])


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """A small matrix goes straight to LAPACK, and a large one through the blocked QR."""
    if 0 < min(matrix.shape) < 64:
        left, values, right, failure = lapack.dgesdd(matrix, full_matrices=False)
        if failure:
            raise np.linalg.LinAlgError("SVD did not converge")
        return left, values, right
    if not len(matrix) > matrix.shape[1] > 0:
        return np.linalg.svd(matrix, full_matrices=False)
    basis, factor = thin_qr(matrix)
    left, values, right = np.linalg.svd(factor)
    return basis @ left, values, right


def gram_of(matrix: Array) -> Array:
    """On a few long columns BLAS's symmetric product is slow, and a copy keeps NumPy from it."""
    return matrix.T @ (matrix.copy("K") if matrix.shape[1] < 16 else matrix)


def rough_factor(matrix: Array) -> Array:
    """``triangular`` to about eight digits, which tests do with; for long columns, much quicker."""
    gram = gram_of(matrix)
    sizes = nonzero(np.sqrt(gram.diagonal()))
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(gram / np.outer(sizes, sizes)).T
        if factor.diagonal().min(initial=1) > 1e-3:
            return np.asarray(factor * sizes)
    return triangular(matrix)


def least_squares(matrix: Array, target: Array) -> Array:
    """The solution of least scaled norm; the units of the columns do not affect it."""
    sizes = column_sizes(matrix)
    return (np.linalg.lstsq(matrix / sizes, target, rcond=1e-12)[0].T / sizes).T


def orthonormal_rows(vectors: Array) -> Array:
    """An orthonormal basis of independent rows, each with its first clear entry positive."""
    if not len(vectors):
        return vectors
    # Householder's method keeps small entries accurate if the large ones come first.
    order = np.argsort(-abs(vectors).max(axis=0), kind="stable")
    basis = np.linalg.qr(vectors.T[order])[0][np.argsort(order)].T
    leading = basis[np.arange(len(basis)), np.argmax(abs(basis) > 1e-3, axis=1)]
    return basis * np.sign(leading)[:, None] + 0.0
