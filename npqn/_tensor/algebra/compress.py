"""Bases that hold most of a tensor, from a few passes over it."""

import math
from collections.abc import Mapping

import numpy as np

from npqn._arrays import Array
from npqn._tensor.protocol import InMemory, Remainder, Tensor
from npqn.kernels._tall import basis_of, completed

# The first sweep sees the data through random bases, and only the second sees it well.
_SWEEPS = 2
# The entries of a projection that is made by choice, from data that is not in memory.
_AFFORDABLE = 1 << 24


def affordable(tensor: Tensor, sizes: Mapping[int, int]) -> bool:
    """Whether the tensor may be projected to these sizes, merely to save time."""
    entries = math.prod(sizes.get(mode, size) for mode, size in enumerate(tensor.shape))
    return tensor.in_memory is not None or entries <= _AFFORDABLE


def sweepable(tensor: Tensor, sizes: Mapping[int, int]) -> bool:
    """The same, for the projections in all modes but one that `rough_bases` makes."""
    return all(affordable(tensor, {**sizes, mode: tensor.shape[mode]}) for mode in sizes)


def replaced(basis: Array, vectors: Array) -> Array:
    """As many of the leading singular vectors as `basis` has columns."""
    rank = basis.shape[1]
    # Directions that the data leaves open stay put, or their moves would be noise.
    return completed(vectors[:, :rank], rank, basis)


def best_basis(projected: Remainder, mode: int, basis: Array) -> Array:
    """HOOI's replacement for `basis`, given the data projected in the other modes."""
    rank = basis.shape[1]
    return replaced(basis, projected.spectrum(mode, rank).vectors(rank))


def rough_bases(
    tensor: Tensor, sizes: Mapping[int, int], rng: np.random.Generator
) -> tuple[dict[int, Array], InMemory]:
    """Orthonormal bases of these sizes, most important first, and the core on them."""
    bases = {n: basis_of(rng.standard_normal((tensor.shape[n], sizes[n]))) for n in sizes}
    last = list(sizes)[-1]
    # An update says that a sweep follows, which needs its projections one at a time.
    projections = tensor.projections(bases).updated(last, bases[last])
    for _ in range(_SWEEPS):
        for mode in sizes:
            basis = best_basis(projections.but(mode), mode, projections.bases[mode])
            projections = projections.updated(mode, basis)
    return dict(projections.bases), projections.but(last).project({last: basis})
