"""Bases that hold most of a tensor, from a few passes over it."""

import math
from collections.abc import Mapping

import numpy as np

from npqn._core.arrays import Array, factor_layout
from npqn._core.context import current
from npqn._tensor.costs import (
    LITTLE_TRAFFIC,
    affordable,
    passes_are_cheap,
    projections_are_cheap,
)
from npqn._tensor.protocol import InMemory, Remainder, Tensor
from npqn.kernels._tall import basis_of, completed

# The first sweep sees the data through random bases, and only later ones see it well. They
# end once the first half of each basis stands clear: its squared singular values are so
# many times the last. Otherwise a weak component may be about to rise out of the noise.
_LEAST_UPDATES, _MOST_SWEEPS, _CLEAR = 4, 3, 3
# With so many sweeps of MTTKRPs, sparse data reaches its best minimum as often.
_ALTERNATIONS = 5
_TINY = float(np.finfo(np.float64).tiny)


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
    """Orthonormal bases of these sizes, most important first, and the core on them.

    A pass projects as few modes as it can afford to, and improves all the other bases.
    """
    shape = tensor.shape
    waiting = sorted((n for n in sizes if sizes[n] < shape[n]), key=shape.__getitem__)
    bases = {n: basis_of(rng.standard_normal((shape[n], sizes[n]))) for n in waiting}
    updates, mode, unclear = 0, None, set(bases)
    least, most = max(len(bases) + 1, _LEAST_UPDATES), _MOST_SWEEPS * len(bases)
    if len(bases) < 2:  # a lone basis depends on no other, and is right at once
        least = most = len(bases)
    while updates < (most if unclear else least):
        kept = _kept(tensor, sizes, waiting)
        part = tensor.project(without(bases, *kept)) if len(kept) > 1 else None
        for mode in kept:
            if part is None:
                projected = tensor.remainder(without(bases, mode), mode)
            else:
                projected = part.project({n: bases[n] for n in kept if n != mode})
            squares, vectors = projected.spectrum(mode, sizes[mode])
            bases[mode] = replaced(bases[mode], vectors(sizes[mode]))
            half = squares[: sizes[mode] // 2]
            clear = len(squares) < sizes[mode] or (half >= _CLEAR * squares[-1]).all()
            unclear = unclear - {mode} if clear else unclear | {mode}
        waiting = [n for n in waiting if n not in kept] + kept
        updates += len(kept)
        if updates >= len(bases) and current().expired:
            break
    core = tensor.project({}) if mode is None else projected.project({mode: bases[mode]})
    whole = {n: best_basis(core, n, np.eye(shape[n])) for n in sizes if n not in bases}
    return dict(sorted((bases | whole).items())), core.project(whole)


def cheapest_bases(
    tensor: Tensor, sizes: Mapping[int, int], rng: np.random.Generator
) -> tuple[dict[int, Array], InMemory]:
    """Return rough bases of all modes and their core, by the way that suits the storage."""
    if projections_are_cheap(tensor):
        return rough_bases(tensor, sizes, rng)
    return _alternated_bases(tensor, max(sizes.values()), rng)


def _alternated_bases(
    tensor: Tensor, width: int, rng: np.random.Generator
) -> tuple[dict[int, Array], InMemory]:
    """As `rough_bases`, for data whose MTTKRPs are far cheaper than its projections.

    Each basis in turn becomes that of its MTTKRP: ALS, with the factors kept orthogonal.
    """
    layout, modes = factor_layout(tensor.shape, width), tuple(range(len(tensor.shape)))
    x, contractor = rng.standard_normal(layout.size), tensor.contractor(width)
    mttkrps, partials = contractor.contract(x)
    for mode in contractor.alternate(x, mttkrps, partials, modes * _ALTERNATIONS):
        found = layout.view(mttkrps, mode)
        if len(found) >= width:
            found = basis_of(found)
        layout.view(x, mode)[...] = found / np.maximum(np.abs(found).max(axis=0), _TINY)
    bases = dict(enumerate(map(basis_of, layout.unpack(x))))
    core = tensor.project(bases)
    turns = {n: best_basis(core, n, np.eye(core.shape[n])) for n in modes}
    return {n: bases[n] @ turns[n] for n in modes}, core.project(turns)


def without(bases: Mapping[int, Array], *modes: int) -> dict[int, Array]:
    return {n: basis for n, basis in bases.items() if n not in modes}


def _kept(tensor: Tensor, sizes: Mapping[int, int], waiting: list[int]) -> list[int]:
    """The modes that one pass leaves whole: those that have waited longest."""
    kept = waiting[:1]
    for mode in waiting[1:]:
        cut = {n: sizes[n] for n in waiting if n != mode and n not in kept}
        traffic = math.prod(k * tensor.pieces[n] / tensor.shape[n] for n, k in cut.items())
        light = passes_are_cheap(tensor) or traffic <= LITTLE_TRAFFIC
        if cut and light and affordable(tensor, cut):
            kept.append(mode)
    return kept
