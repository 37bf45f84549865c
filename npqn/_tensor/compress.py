"""Bases that hold most of a tensor, from a few passes over it."""

import numpy as np

from npqn._arrays import Array
from npqn._tensor.protocol import Tensor
from npqn.kernels._tall import basis_of, completed

# The first sweep sees the data through random bases, and only the second sees it well.
_SWEEPS = 2


def best_basis(projected: Tensor, mode: int, basis: Array) -> Array:
    """HOOI's replacement for `basis`, given the data projected in the other modes."""
    rank = basis.shape[1]
    # Directions that the data leaves open stay put, or their moves would be noise.
    return completed(projected.spectrum(mode, rank).vectors(rank), rank, basis)


def rough_bases(tensor: Tensor, size: int, rng: np.random.Generator) -> dict[int, Array]:
    """Orthonormal bases of at most `size` columns, most important first, for every mode."""
    shapes = [(length, min(length, size)) for length in tensor.shape]
    random = (basis_of(rng.standard_normal(shape)) for shape in shapes)
    projections = tensor.projections(dict(enumerate(random)))
    for _ in range(_SWEEPS):
        for mode in range(len(shapes)):
            basis = best_basis(projections.but(mode), mode, projections.bases[mode])
            projections = projections.updated(mode, basis)
    return dict(projections.bases)
