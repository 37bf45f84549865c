"""Data that lies in memory, in full."""

import functools
import operator
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from npqn._core.arrays import Array, Floats, Layout
from npqn._tensor.algebra.projections import TreeProjections, cheapest_order
from npqn._tensor.algebra.spectrum import GRAM_RANGE, by_gram, by_qr
from npqn._tensor.algebra.subspace import SPARE, by_iteration
from npqn._tensor.protocol import (
    Chain,
    Contractor,
    Counts,
    InMemory,
    Projections,
    Slabs,
    Spectrum,
    Test,
)
from npqn._tensor.storage.blocks import Patches, Task
from npqn._tensor.storage.counts import ListedCounts, first_in, nonzero_groups
from npqn._tensor.storage.slabs import BlockSlabs, roomy
from npqn.kernels import _dense, _parallel
from npqn.kernels._runtime import Engine
from npqn.kernels._tall import basis_of, orthonormalize

_SLAB = 1 << 20  # entries that are copied at a time
# Iterating beats a Gram matrix whose side is this many times the number of vectors.
_ITERATION_RATIO = 120
# Below so many entries times the rank, a second read costs less than avoiding it.
_LEAST_SLAB_WORK = 2_000_000
# A band of slabs that are strided takes many of them, and must still fit in the cache.
_LARGEST_STRIDED_SLAB = 8192


class DenseTensor:
    """An `InMemory` tensor over an array that the kernels can read in place."""

    compressible = True
    #: That of the arithmetic in a projection.
    precision: type[np.floating] = np.float64

    def __init__(self, values: Floats, engine: Engine) -> None:
        self.values = values
        self.engine = engine
        self.shape: tuple[int, ...] = values.shape
        self._squared_norm: float | None = None

    @property
    def squared_norm(self) -> float:
        if self._squared_norm is None:
            self._squared_norm = _dense.sum_of_squares(self.values, self.engine)
        return self._squared_norm

    @property
    def in_memory(self) -> "DenseTensor":
        return self

    def slice_squares(self, mode: int) -> Array:
        return _dense.slice_products(self.values, self.values, mode)

    def contractor(self, rank: int) -> Contractor:
        return _dense.dimension_tree(_dense.arranged(self.values, rank), rank, self.engine)

    def counts(self, rank: int) -> Counts:
        return ListedCounts(nonzero_groups(self.values), rank, self.engine)

    def roots(self) -> "DenseTensor":
        return self.holding(np.sqrt(self.values))

    def first(self, test: Test) -> tuple[tuple[int, ...], float] | None:
        return first_in(self.values, test)

    @property
    def pieces(self) -> tuple[int, ...]:
        return (1,) * len(self.shape)

    def slabs(self, modes: Collection[int], rank: int) -> Slabs | None:
        size, order = self.values.size, _dense.memory_order(self.values)
        strided = (
            order[-1:] if size <= _LARGEST_STRIDED_SLAB * self.shape[order[-1]] else []
        )
        found = [
            n for n in (order[0], *strided) if n in modes and roomy(self.shape[n], rank)
        ]
        if not found or size * rank < _LEAST_SLAB_WORK:
            return None

        def run(task: Task) -> Patches:
            return task(self.values, tuple((0, n) for n in self.shape), self.engine)

        mode = max(found, key=self.shape.__getitem__)
        order.remove(mode)
        return BlockSlabs(run, self.shape, [mode, *order], True, self.holding, self.engine)

    def project(self, bases: Mapping[int, Array]) -> "DenseTensor":
        values = self.values
        for mode in cheapest_order(self.shape, {n: a.shape[1] for n, a in bases.items()}):
            matrix = np.ascontiguousarray(bases[mode].T, self.precision)
            values = _dense.ttm(values, matrix, mode, self.engine)
        return type(self)(values, self.engine)

    def remainder(self, bases: Mapping[int, Array], mode: int) -> "DenseTensor":
        return self.project(bases)

    def projections(self, bases: Mapping[int, Array]) -> Projections:
        return TreeProjections(self, bases)

    def chain(self, ranks: Mapping[int, int]) -> Chain:
        return _DenseChain(self, ranks)

    def cross(self, mode: int, other: InMemory) -> Array:
        twin = other.values.astype(self.precision, copy=False)
        return _dense.cross(self.values, twin, mode, self.engine).astype(float, copy=False)

    def folded(self, unfolding: Floats, mode: int) -> "DenseTensor":
        others = self.shape[:mode] + self.shape[mode + 1 :]
        values = np.moveaxis(unfolding.reshape(-1, *others), 0, mode)
        return self.holding(values)

    def holding(self, values: Floats) -> "DenseTensor":
        return DenseTensor(_dense.readable(values), self.engine)

    def spectrum(self, mode: int, count: int | None = None, floor: float = 0) -> Spectrum:
        rows, columns = self.shape[mode], self.values.size // self.shape[mode]
        if count is not None and min(rows, columns) > _ITERATION_RATIO * (count + SPARE):
            return by_iteration(self, mode, count)
        squares, vectors, wide = self._axes(mode, count, floor)
        if len(squares) == 0:
            return Spectrum(squares, lambda wanted: np.empty((rows, 0)))
        if rows <= columns:
            return Spectrum(squares, lambda wanted: vectors[:, :wanted])

        def left(wanted: int) -> Array:
            right = vectors[:, :wanted] / np.sqrt(squares[:wanted])
            product = self.cross(mode, self.folded(right.T, mode))
            return basis_of(product) if wide else orthonormalize(product)

        return Spectrum(squares, left)

    def _axes(
        self, mode: int, count: int | None, floor: float
    ) -> tuple[Array, Array, bool]:
        """The spectrum of `gram`, and whether it was too wide to be had from that."""
        squares, vectors = by_gram(self.gram(mode), count)
        if (floor if count is None else squares[-1]) > GRAM_RANGE * squares[0]:
            return squares, vectors, False
        tall = self.shape[mode] ** 2 > self.values.size
        return *by_qr(self._panels(mode, tall), count), True

    def truncated(self, mode: int, rank: int) -> "DenseTensor":
        axes = self._axes(mode, rank, 0)[1]
        flat = self.holding(np.moveaxis(self.values, mode, 0).reshape(self.shape[mode], -1))
        return self.folded(flat.project({1: axes}).project({1: axes.T}).values, mode)

    def rough(self, normalized: bool = True) -> "DenseTensor":
        if not normalized:
            return _RoughTensor(self.values.astype(np.float32, copy=False), self.engine)
        values = np.empty_like(self.values, np.float32)
        np.multiply(self.values, self.squared_norm**-0.5, out=values, dtype=np.float64)
        return _RoughTensor(values, self.engine)

    def gram(self, mode: int) -> Array:
        if self.shape[mode] ** 2 <= self.values.size:
            return _dense.gram(self.values, mode, self.engine)
        grams = (_dense.gram(p, 1, self.engine) for p in self._panels(mode, tall=True))
        return functools.reduce(operator.iadd, grams)

    def tucker_distance(self, core: Array, bases: Mapping[int, Array]) -> float:
        mode = max(range(len(self.shape)), key=self.shape.__getitem__)
        total = 0.0
        for span, slab in self._parts(mode):
            lifts = {
                n: (basis[span] if n == mode else basis).T for n, basis in bases.items()
            }
            part = core if mode in bases else _dense.readable(core[_along(mode, span)])
            residual = DenseTensor(part, self.engine).project(lifts).values - slab
            total += float(np.vdot(residual.ravel("K"), residual.ravel("K")))
        return total

    def _parts(self, mode: int, least: int = 0) -> Iterator[tuple[slice, Floats]]:
        """Views of the data, cut along a mode, with about `least` entries or more."""
        step = max(1, max(_SLAB, least) * self.shape[mode] // self.values.size)
        for start in range(0, self.shape[mode], step):
            span = slice(start, start + step)
            yield span, self.values[_along(mode, span)]

    def _panels(self, mode: int, tall: bool) -> Iterator[Floats]:
        """Blocks of rows of the unfolding if it is `tall`, and else of its transpose."""
        rows, columns = self.shape[mode], self.values.size // self.shape[mode]
        others = (n for n in range(len(self.shape)) if n != mode)
        cut = mode if tall else max(others, key=self.shape.__getitem__)
        for _, slab in self._parts(cut, 2 * min(rows, columns) ** 2):
            unfolded = np.moveaxis(slab, mode, 0).reshape(slab.shape[mode], -1)
            yield _dense.readable(
                (unfolded if tall else unfolded.T).astype(float, copy=False)
            )


class _RoughTensor(DenseTensor):
    precision = np.float32

    def contractor(self, rank: int) -> Contractor:
        values = _dense.arranged(self.values, rank)
        return _dense.dimension_tree(values, rank, self.engine, rough=True)

    def holding(self, values: Floats) -> DenseTensor:
        return _RoughTensor(
            _dense.readable(values.astype(np.float32, copy=False)), self.engine
        )


class _DenseChain:
    def __init__(self, tensor: DenseTensor, ranks: Mapping[int, int]) -> None:
        self._tensor, self._order = tensor, _dense.memory_order(tensor.values)
        self._back = np.argsort(self._order).tolist()
        layout = Layout((tensor.shape[mode], rank) for mode, rank in ranks.items())
        spans = dict(zip(ranks, layout.spans, strict=True))
        # Each thread keeps to its own slabs until the slowest mode is reached.
        fastest_first = {n: ranks[n] for n in reversed(self._order) if n in ranks}
        steps = [
            (self._back[mode], ranks[mode], spans[mode].start)
            for mode in cheapest_order(tensor.shape, fastest_first)
        ]
        stored = tensor.values.transpose(self._order)
        self._kernel = _parallel.Chain(stored, steps, tensor.precision, *tensor.engine)

    def forward(self, bases: Array) -> DenseTensor:
        values = self._kernel.forward(bases).transpose(self._back)
        return type(self._tensor)(values, self._tensor.engine)

    def backward(self, bases: Array, weights: InMemory) -> Array:
        stored = np.ascontiguousarray(weights.values.transpose(self._order))
        return self._kernel.backward(bases, stored)


def _along(mode: int, span: slice) -> tuple[slice, ...]:
    return (slice(None),) * mode + (span,)


class Workspace(DenseTensor):
    """Its owner rewrites the values between contractions, so they are never copied."""

    def contractor(self, rank: int) -> Contractor:
        return _dense.dimension_tree(self.values, rank, self.engine)
