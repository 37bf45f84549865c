"""Singular values and left singular vectors of a tensor's unfolding."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.linalg

from npqn._core.arrays import EPSILON, Array, Floats

# A Gram matrix holds squared singular values only to rounding of the largest. Its
# eigenvectors are used down to this fraction of that, and a QR factorization below.
GRAM_RANGE = 1e-7


def by_gram(gram: Array, count: int | None) -> tuple[Array, Array]:
    """The leading eigenvalues and eigenvectors, in descending order."""
    size = len(gram)
    if count is not None and count < size / 6:  # else finding all is the faster way
        wanted = size - count, size - 1
        values, vectors = scipy.linalg.eigh(
            gram, subset_by_index=wanted, check_finite=False
        )
    else:
        values, vectors, failed = scipy.linalg.lapack.dsyevd(gram)
        if failed:
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return np.maximum(values[::-1][:count], 0), vectors[:, ::-1][:, :count]


def by_qr(panels: Iterable[Floats], count: int | None) -> tuple[Array, Array]:
    """As `by_gram` of M'M, for the matrix M that is the panels one above the other."""
    triangle = None
    for panel in panels:
        stacked = panel if triangle is None else np.vstack([triangle, panel])
        triangle = np.linalg.qr(stacked, mode="r")
    assert triangle is not None
    _, values, vectors = np.linalg.svd(triangle, full_matrices=False)
    nonzero = np.count_nonzero(values > 4 * EPSILON * math.sqrt(len(values)) * values[0])
    return values[:nonzero][:count] ** 2, vectors[:nonzero][:count].T
