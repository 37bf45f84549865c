"""An algebraic CP model of a small tensor, exact where the tensor has that rank."""

import numpy as np

from npqn._arrays import Array


def by_eigenvectors(core: Array, rank: int) -> list[Array] | None:
    """Factors from the generalized eigenvectors of two slices, if the shape allows.

    The core's modes are ordered by importance, as a Tucker core's are. Its slices are
    A D B' for diagonal matrices D, so that one times the inverse of another has the
    columns of A as its eigenvectors.
    """
    first, second = np.argsort(core.shape, kind="stable")[-2:].tolist()
    if core.shape[first] < rank or core.size < 2 * core.shape[first] * core.shape[second]:
        return None
    pencil = np.moveaxis(core, (first, second), (0, 1))[:rank, :rank]
    left = np.linalg.svd(pencil.reshape(rank * rank, -1), full_matrices=False).U
    main, other = (left[:, min(n, left.shape[1] - 1)].reshape(rank, rank) for n in (0, 1))
    values, vectors = np.linalg.eig(other @ np.linalg.pinv(main))
    # Noise can make a complex pair of two components. Its parts span the same plane.
    factor = np.where(values.imag < 0, vectors.imag, vectors.real)

    # Undoing that factor leaves each component's other columns as one outer product.
    products = np.tensordot(np.linalg.pinv(factor), np.moveaxis(core, first, 0)[:rank], 1)
    factors = []
    for axis in range(1, core.ndim):
        moved = np.moveaxis(products, axis, 1).reshape(rank, products.shape[axis], -1)
        factors.append(np.linalg.svd(moved, full_matrices=False).U[:, :, 0].T)
    weights = products
    for columns in factors:
        weights = np.einsum("ri...,ir->r...", weights, columns)
    factors.insert(first, np.eye(core.shape[first], rank) @ (factor * weights))
    return factors
