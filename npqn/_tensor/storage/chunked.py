"""Data beyond memory. Each operation is one pass: the dense kernels on every block."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from npqn._core.arrays import Array, Floats, factor_layout
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.costs import LITTLE_TRAFFIC, affordable
from npqn._tensor.protocol import Contractor, Counts, Slabs, Test
from npqn._tensor.storage.blocks import Blocks, Box, Patches, Task, assembled, slices
from npqn._tensor.storage.dense import DenseTensor
from npqn._tensor.storage.large import LargeTensor
from npqn._tensor.storage.slabs import BlockSlabs, roomy
from npqn.kernels import _dense
from npqn.kernels._runtime import Engine

_REVIVED = 1e-12  # of a row's sum

_Prepare: TypeAlias = Callable[[Floats, Box], Floats]
_Work: TypeAlias = Callable[[DenseTensor, Box], Patches]


class ChunkedTensor(LargeTensor):
    """A `Tensor` whose entries are what `prepare` makes of each block."""

    compressible = True

    def __init__(
        self,
        blocks: Blocks,
        prepare: _Prepare,
        squared_norm: float,
        engine: Engine,
    ) -> None:
        self.kind, self.shape, self.squared_norm = blocks.kind, blocks.shape, squared_norm
        self._blocks, self._prepare, self._engine = blocks, prepare, engine
        self.pieces = blocks.pieces
        self._grams: dict[int, Array] = {}

    def total(
        self, work: _Work, shapes: Sequence[tuple[int, ...]], whole: int | None = None
    ) -> list[Array]:
        """One pass, whose results have these shapes."""
        return assembled(
            self._blocks.sum(partial(_task, self._prepare, work), whole), shapes
        )

    def slice_squares(self, mode: int) -> Array:
        return self.total(partial(_slice_squares, mode), [(self.shape[mode],)])[0]

    def contractor(self, rank: int) -> Contractor:
        return _ChunkedContractor(self, rank)

    def counts(self, rank: int) -> Counts:
        return _ChunkedCounts(self, rank)

    def roots(self) -> "ChunkedTensor":
        (total,) = self.total(_total, [()])
        return ChunkedTensor(
            self._blocks, partial(_roots, self._prepare), float(total), self._engine
        )

    def first(self, test: Test) -> tuple[tuple[int, ...], float] | None:
        found = self._blocks.sum(partial(_task, self._prepare, partial(_first, test)))
        places = (
            (tuple(start for start, _ in box), float(x)) for (_, box), x in found.items()
        )
        return min(places, default=None)

    def slabs(self, modes: Collection[int], rank: int) -> Slabs | None:
        blocks, mode = self._blocks, self._blocks.order[0]
        # Otherwise every block returns a stack of its own.
        light = (
            blocks.in_turn
            or 2 * rank * self.pieces[mode] <= LITTLE_TRAFFIC * self.shape[mode]
        )
        if not (
            mode in modes
            and light
            and self.pieces[mode] == math.prod(self.pieces)
            and roomy(self.shape[mode], rank)
            and affordable(self, {mode: 3 * rank})
        ):
            return None

        def run(task: Task) -> Patches:
            return blocks.sum(partial(_prepared, self._prepare, task))

        holding = partial(DenseTensor, engine=self._engine)
        return BlockSlabs(
            run, self.shape, blocks.order, blocks.in_turn, holding, self._engine
        )

    def project_each(self, choices: Sequence[Mapping[int, Array]]) -> list[DenseTensor]:
        shapes = list(map(self.projected_shape, choices))
        projected = self.total(partial(_project, choices), shapes)
        return [DenseTensor(values, self._engine) for values in projected]

    def gram(self, mode: int) -> Array:
        if mode not in self._grams:
            square = (self.shape[mode],) * 2
            (self._grams[mode],) = self.total(partial(_gram, mode), [square], whole=mode)
        return self._grams[mode]

    def tucker_distance(self, core: Array, bases: Mapping[int, Array]) -> float:
        return float(self.total(partial(_tucker_distance, core, bases), [()])[0])


class _ChunkedContractor:
    def __init__(self, tensor: ChunkedTensor, rank: int) -> None:
        self._tensor, self._layout = tensor, factor_layout(tensor.shape, rank)

    def _mttkrps(self, factors: Array, mode: int | None) -> list[Array]:
        work = partial(block_mttkrps, self._layout.unpack(factors), mode)
        return self._tensor.total(work, self._layout.shapes)

    def contract(self, factors: Array) -> tuple[Array, None]:
        return self._layout.pack(self._mttkrps(factors, None)), None

    def alternate(
        self, factors: Array, mttkrps: Array, partials: None, modes: tuple[int, ...]
    ) -> Iterator[int]:
        for step, mode in enumerate(modes):
            if step:
                self._layout.view(mttkrps, mode)[...] = self._mttkrps(factors, mode)[mode]
            yield mode

    def squared_distance(self, factors: Array) -> float:
        work = partial(_cp_distance, self._layout.unpack(factors))
        return float(self._tensor.total(work, [()])[0])


class _ChunkedCounts:
    """A factor is improved by EM, which takes one pass where Newton's method takes two."""

    mixtures = None

    def __init__(self, tensor: ChunkedTensor, rank: int) -> None:
        self._tensor, self._layout = tensor, factor_layout(tensor.shape, rank)
        self.visited = math.prod(tensor.shape)

    def _ratios(self, factors: Array, mode: int | None) -> list[Array]:
        work = partial(_block_ratios, self._layout.unpack(factors), mode)
        return self._tensor.total(work, [*self._layout.shapes, ()])

    def ratios(self, factors: Array) -> tuple[float, Callable[[], Array]]:
        *mttkrps, logs = self._ratios(factors, None)
        return float(logs), partial(self._layout.pack, mttkrps)

    def improve(
        self, factors: Array, mode: int, sums: Array, ridge: float, negligible: float
    ) -> None:
        factor, linear = (self._layout.view(vector, mode) for vector in (factors, sums))
        ratios = self._ratios(factors, mode)[mode]
        # A multiplication alone would never bring back a zero.
        least = _REVIVED * factor.sum(axis=1, keepdims=True) * (ratios > linear)
        shares = np.maximum(factor, least) * ratios
        divisor = linear + np.sqrt(linear * linear + 4 * ridge * shares)
        factor[...] = 2 * shares / np.where(divisor > 0, divisor, 1)


# The work on one block. These are plain functions, so that a cluster can be sent them.


def _task(
    prepare: _Prepare,
    work: _Work,
    block: Floats,
    box: Box,
    engine: Engine,
) -> Patches:
    return work(DenseTensor(prepare(block, box), engine), box)


def _prepared(
    prepare: _Prepare, task: Task, block: Floats, box: Box, engine: Engine
) -> Patches:
    return task(prepare(block, box), box, engine)


def rows_in(factors: Sequence[Array], box: Box) -> list[Array]:
    return [factor[span] for factor, span in zip(factors, slices(box), strict=True)]


def block_mttkrps(
    factors: list[Array], mode: int | None, block: DenseTensor, box: Box
) -> Patches:
    """That of one mode, or of all."""
    rank = factors[0].shape[1]
    layout = factor_layout(block.shape, rank)
    tree = _dense.dimension_tree(block.values, rank, block.engine)
    local, out = layout.pack(rows_in(factors, box)), np.empty(layout.size)
    if mode is None:
        out = tree.contract(local)[0]
    else:
        tree.mttkrp(local, mode, out)
    modes = range(len(box)) if mode is None else [mode]
    return {(n, (box[n],)): layout.view(out, n).copy() for n in modes}


def _cp_distance(factors: list[Array], block: DenseTensor, box: Box) -> Patches:
    rank = factors[0].shape[1]
    local = factor_layout(block.shape, rank).pack(rows_in(factors, box))
    return {(0, ()): np.array(block.contractor(rank).squared_distance(local))}


def local_bases(bases: Mapping[int, Array], box: Box) -> tuple[dict[int, Array], Box]:
    """A block's rows of the bases, and its place in the projection on them."""
    local = {n: basis[slice(*box[n])] for n, basis in bases.items()}
    place = ((0, bases[n].shape[1]) if n in bases else span for n, span in enumerate(box))
    return local, tuple(place)


def _project(
    choices: Sequence[Mapping[int, Array]], block: DenseTensor, box: Box
) -> Patches:
    patches = {}
    for number, bases in enumerate(choices):
        local, place = local_bases(bases, box)
        patches[number, place] = block.project(local).values.astype(np.float64, copy=False)
    return patches


def _gram(mode: int, block: DenseTensor, box: Box) -> Patches:
    return {(0, ()): _dense.gram(block.values, mode, block.engine)}


def _tucker_distance(
    core: Array, bases: Mapping[int, Array], block: DenseTensor, box: Box
) -> Patches:
    local, place = local_bases(bases, box)
    part = np.ascontiguousarray(core[slices(place)])
    return {(0, ()): np.array(block.tucker_distance(part, local))}


def _slice_squares(mode: int, block: DenseTensor, box: Box) -> Patches:
    return {(0, (box[mode],)): block.slice_squares(mode)}


def _first(test: Test, block: DenseTensor, box: Box) -> Patches:
    if (found := block.first(test)) is None:
        return {}
    place = (start + index for (start, _), index in zip(box, found[0], strict=True))
    return {(0, tuple((index, index + 1) for index in place)): np.array(found[1])}


def _block_ratios(
    factors: list[Array], mode: int | None, block: DenseTensor, box: Box
) -> Patches:
    ratios, present = cp_array(rows_in(factors, box)), block.values > 0
    with np.errstate(all="ignore"):  # at a trial point, which is then rejected
        ratios = np.divide(block.values, ratios, np.zeros(block.shape), where=present)
        logs = 0 if mode is not None else block.values[present] @ np.log(ratios[present])
    patches = block_mttkrps(factors, mode, block.holding(ratios), box)
    return patches | {(len(box), ()): np.array(logs)}


def _roots(prepare: _Prepare, block: Floats, box: Box) -> Floats:
    return np.sqrt(prepare(block, box))


def _total(block: DenseTensor, box: Box) -> Patches:
    return {(0, ()): np.array(block.values.sum(dtype=np.float64))}
