"""An algebraic CP model of a small tensor, exact where the tensor has that rank."""

import numpy as np
from scipy.linalg import lapack

from npqn._core.arrays import Array

# The eigenvectors have entries of about 1, so beyond this they are as good as dependent.
_LARGEST_INVERSE = 1e12


def by_eigenvectors(core: Array, rank: int) -> list[Array] | None:
    """Factors from the generalized eigenvectors of two slices, if the shape allows.

    The core's modes are ordered by importance, as a Tucker core's are. Its slices are
    A D B' for diagonal matrices D, so that the left eigenvectors of two undo A.
    """
    *rest, first, second = sorted(range(core.ndim), key=core.shape.__getitem__)
    if core.shape[first] < rank or core.size < 2 * core.shape[first] * core.shape[second]:
        return None
    turned = core.transpose(first, second, *rest)[:rank]
    left = _left_vectors(turned[:, :rank].reshape(rank * rank, -1))
    main, other = (left[:, min(n, left.shape[1] - 1)].reshape(rank, rank) for n in (0, 1))
    # Noise can make a complex pair of two components. LAPACK gives its real and imaginary
    # parts, which span the same plane.
    undoing = lapack.dggev(other, main, compute_vr=False)[3].T
    inverse, singular = lapack.dgesv(undoing, np.eye(rank))[2:]
    if singular or not np.abs(inverse).max() < _LARGEST_INVERSE:
        return None

    # Undoing that factor leaves each component's other columns as one outer product.
    factors = {first: np.eye(core.shape[first], rank) @ inverse}
    products = undoing @ turned.reshape(rank, -1)
    *others, last = second, *rest
    for mode in others:
        matrices = products.reshape(rank, core.shape[mode], -1)
        columns = np.array([_left_vectors(matrix)[:, 0] for matrix in matrices])
        factors[mode], products = columns.T, (columns[:, None] @ matrices)[:, 0]
    factors[last] = products.T
    return [factors[mode] for mode in range(core.ndim)]


def _left_vectors(matrix: Array) -> Array:
    """Its singular ones, at a fraction of NumPy's overhead."""
    vectors: Array = lapack.dgesvd(matrix, full_matrices=False)[0]
    return vectors
