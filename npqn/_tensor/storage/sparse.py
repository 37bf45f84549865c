"""Data that is given as a list of entries. All others are zeros."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from npqn._core.arrays import Array, Indices, factor_layout
from npqn._tensor.algebra.compress import without
from npqn._tensor.algebra.models import cp_squared_norm
from npqn._tensor.protocol import Contractor, Counts, Held, Spectrum, Test
from npqn._tensor.storage.counts import ListedCounts, first_in
from npqn._tensor.storage.dense import DenseTensor
from npqn._tensor.storage.large import (
    LargeTensor,
)
from npqn._tensor.storage.unfolded import SparseUnfolding, sparse_spectrum
from npqn.kernels._parallel import Grouped, SparseMTTKRP
from npqn.kernels._runtime import Engine

_SLAB = 1 << 21  # entries of a projection that are formed at a time
# A projection stays sparse if it has this many times more fibres than there are entries.
_SPARSITY = 4


def distinct(
    coordinates: Sequence[Indices], shape: Sequence[int]
) -> tuple[Indices, Indices]:
    """An entry at each distinct place, in order, and the number of each entry's place."""
    key, count = np.zeros(len(coordinates[0]), np.int64), 1
    for index, size in zip(coordinates, shape, strict=True):
        if count * size >= 2**63:  # renumbered, there are no more places than entries
            key, count = np.unique(key, return_inverse=True)[1], len(key)
        key, count = key * size + index, count * size
    if (key[1:] > key[:-1]).all():  # as the entries of a CSR matrix are
        return np.arange(len(key)), np.arange(len(key))
    bits = len(key).bit_length()
    if count << bits < 2**63:  # a sort is several times as fast as an argsort
        order = np.sort(key << bits | np.arange(len(key)))
        key, order = order >> bits, order & (1 << bits) - 1
    else:
        key = key[order := np.argsort(key)]
    first = np.diff(key, prepend=-1) != 0
    numbers = np.empty(len(key), np.intp)
    numbers[order] = first.cumsum() - 1
    return order[first], numbers


class SparseTensor(LargeTensor):
    """A `Tensor` over entries with distinct coordinates."""

    kind = "sparse"
    compressible = False

    def __init__(
        self,
        coordinates: Sequence[Indices],
        values: Array,
        shape: tuple[int, ...],
        engine: Engine,
    ) -> None:
        self.shape, self.squared_norm = shape, float(np.square(values).sum())
        self._coordinates, self._values, self._engine = coordinates, values, engine
        self.entries, self.pieces = len(values), (1,) * len(shape)
        self._groups: dict[tuple[int, ...], Grouped] = {}
        self._occupied: dict[tuple[int, ...], tuple[list[Indices], Grouped]] = {}
        self._unfoldings: dict[int, Any] = {}

    def slice_squares(self, mode: int) -> Array:
        squares = np.bincount(self._coordinates[mode], self._values**2, self.shape[mode])
        return squares.astype(np.float64)

    def _grouped(self, modes: tuple[int, ...]) -> Grouped:
        """The entries, grouped by their place in some modes."""
        if modes not in self._groups:
            sizes = [self.shape[mode] for mode in modes]
            slices = np.ravel_multi_index([self._coordinates[n] for n in modes], sizes)
            self._groups[modes] = self._group(slices, math.prod(sizes), modes)
        return self._groups[modes]

    def _group(self, numbers: Indices, count: int, modes: tuple[int, ...]) -> Grouped:
        """By a number below `count` that stands for each entry's place in `modes`."""
        others = [n for n in range(len(self.shape)) if n not in modes]
        columns = [(self._coordinates[n], sum(self.shape[:n])) for n in others]
        return Grouped(numbers, count, columns, self._values)

    def contractor(self, rank: int) -> Contractor:
        groups = [self._grouped((mode,)) for mode in range(len(self.shape))]
        return _SparseContractor(self, rank, SparseMTTKRP(groups, rank, *self._engine))

    def counts(self, rank: int) -> Counts:
        groups = [self._grouped((mode,)) for mode in range(len(self.shape))]
        return ListedCounts(groups, rank, self._engine)

    def roots(self) -> "SparseTensor":
        return SparseTensor(
            self._coordinates, np.sqrt(self._values), self.shape, self._engine
        )

    def first(self, test: Test) -> tuple[tuple[int, ...], float] | None:
        found = first_in(self._values, test)
        return found and (
            tuple(int(index[found[0]]) for index in self._coordinates),
            found[1],
        )

    def slabs(self, modes: Collection[int], rank: int) -> None:
        """A stack would be dense."""

    def project_each(self, choices: Sequence[Mapping[int, Array]]) -> list[DenseTensor]:
        return [DenseTensor(self._projected(bases), self._engine) for bases in choices]

    def remainders(self, bases: Mapping[int, Array], modes: Sequence[int]) -> list[Held]:
        self.projected_shape(bases)  # the core, at least, must fit
        return [self.remainder(without(bases, mode), mode) for mode in modes]

    def remainder(self, bases: Mapping[int, Array], mode: int) -> Held:
        """Where other modes are kept whole too, it is sparse in those."""
        kept = [n for n in range(len(self.shape)) if n not in bases and n != mode]
        columns = math.prod(self.shape[n] for n in kept)
        if not kept or self.shape[mode] * columns <= _SPARSITY * len(self._values):
            return self.project(bases)
        from scipy.sparse import bsr_array  # slow to import

        fibres, group = self._fibres((mode, *kept))
        table, widths = self._table(dict(sorted(bases.items())))
        values = group.project(table, widths, 0, len(fibres[0]), self._engine.threads)
        starts = np.searchsorted(fibres[0], np.arange(self.shape[mode] + 1))
        places = np.ravel_multi_index(fibres[1:], [self.shape[n] for n in kept])
        shape = self.shape[mode], columns * values.shape[1]
        matrix = bsr_array((values[:, None], places, starts), shape)
        others = {n: self.shape[n] for n in kept} | dict(
            zip(sorted(bases), map(int, widths), strict=True)
        )
        return SparseUnfolding(matrix.tocsr(), mode, others, self._engine)

    def _fibres(self, modes: tuple[int, ...]) -> tuple[list[Indices], Grouped]:
        """The places in some modes that have entries, in order, and those entries."""
        if modes not in self._occupied:
            coordinates = [self._coordinates[n] for n in modes]
            entries, numbers = distinct(coordinates, [self.shape[n] for n in modes])
            group = self._group(numbers, len(entries), modes)
            self._occupied[modes] = [index[entries] for index in coordinates], group
        return self._occupied[modes]

    def _table(self, bases: Mapping[int, Array]) -> tuple[Array, Indices]:
        """The bases one above the other, each at its mode's place, and their widths."""
        widths = np.array([basis.shape[1] for basis in bases.values()], np.intp)
        table = np.zeros((sum(self.shape), widths.max()))
        for n, basis in bases.items():
            table[sum(self.shape[:n]) :][: len(basis), : basis.shape[1]] = basis
        return table, widths

    def _projected(self, bases: Mapping[int, Array]) -> Array:
        shape, modes = self.projected_shape(bases), range(len(self.shape))
        if not bases:
            values = np.zeros(shape)
            values[tuple(self._coordinates)] = self._values
            return values
        kept = tuple(n for n in modes if n not in bases)
        # If no mode is kept, the shortest groups the entries, and is projected last.
        grouping = kept or (int(np.argmin(self.shape)),)
        others = [n for n in modes if n not in grouping]
        table, widths = self._table({n: bases[n] for n in others})
        group, threads = self._grouped(grouping), self._engine.threads
        count = len(group.starts) - 1
        if kept:
            values = group.project(table, widths, 0, count, threads)
        else:
            step, basis = max(threads, _SLAB // int(widths.prod())), bases[grouping[0]]
            values = np.zeros((basis.shape[1], widths.prod()))
            for top in range(0, count, step):
                slab = group.project(table, widths, top, min(top + step, count), threads)
                values += basis[top : top + step].T @ slab
        stored = [*grouping, *others]
        return values.reshape([shape[n] for n in stored]).transpose(np.argsort(stored))

    def _unfolding(self, mode: int) -> Any:
        """A sparse matrix, without the columns that are empty."""
        from scipy.sparse import csr_array  # slow to import

        others = [n for n in range(len(self.shape)) if n != mode]
        entries, columns = distinct(
            [self._coordinates[n] for n in others], [self.shape[n] for n in others]
        )
        places = self._coordinates[mode], columns
        return csr_array((self._values, places), (self.shape[mode], max(len(entries), 1)))

    def gram(self, mode: int) -> Array:
        unfolding = self._unfolding(mode)
        gram: Array = (unfolding @ unfolding.T).toarray()
        return gram

    def gram_times(self, mode: int, matrix: Array) -> Array:
        if mode not in self._unfoldings:  # this is asked for at every step
            self._unfoldings[mode] = self._unfolding(mode)
        unfolding = self._unfoldings[mode]
        product: Array = unfolding @ (unfolding.T @ matrix)
        return product

    def spectrum(self, mode: int, count: int | None = None, floor: float = 0) -> Spectrum:
        if count is None:
            return super().spectrum(mode, count, floor)
        return sparse_spectrum(self._unfolding(mode), count)

    def tucker_distance(self, core: Array, bases: Mapping[int, Array]) -> float:
        return max(self.squared_norm - float(np.square(core).sum()), 0)


class _SparseContractor:
    def __init__(self, tensor: SparseTensor, rank: int, kernel: SparseMTTKRP) -> None:
        self._squared_norm, self._kernel = tensor.squared_norm, kernel
        self._layout = factor_layout(tensor.shape, rank)
        self._modes = range(len(tensor.shape))

    def _load(self, factors: Array) -> None:
        for mode in self._modes:
            self._kernel.load(factors, mode)

    def contract(self, factors: Array) -> tuple[Array, None]:
        mttkrps = np.empty(factors.size)
        self._load(factors)
        for mode in self._modes:
            self._kernel.mttkrp(mode, mttkrps)
        return mttkrps, None

    def alternate(
        self, factors: Array, mttkrps: Array, partials: None, modes: tuple[int, ...]
    ) -> Iterator[int]:
        self._load(factors)
        for step, mode in enumerate(modes):
            if step:
                self._kernel.load(factors, modes[step - 1])
                self._kernel.mttkrp(mode, mttkrps)
            yield mode

    def squared_distance(self, factors: Array) -> float:
        """The residual is dense, so this is a difference of large numbers."""
        first = self._layout.spans[0]
        inner = np.sum(factors[first] * self.contract(factors)[0][first])
        model = cp_squared_norm(self._layout.unpack(factors))
        return max(float(self._squared_norm - 2 * inner + model), 0)
