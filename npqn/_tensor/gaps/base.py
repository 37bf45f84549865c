"""Missing and weighted entries: what CP and Tucker ask of them, in any storage."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats, Indices, factor_layout, norm
from npqn._tensor.algebra.lifted import LiftedContractor
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.gaps.pattern import LISTING_COST, Pattern
from npqn._tensor.gaps.weights import PatternWeights
from npqn._tensor.protocol import Contracts, InMemory, Tensor
from npqn._tensor.storage.blocks import Blocks, Box, Patches, Task, assembled, slices
from npqn._tensor.storage.chunked import ChunkedTensor, rows_in
from npqn._tensor.storage.dense import DenseTensor
from npqn.kernels._dense import memory_order, readable, sum_of_squares
from npqn.kernels._runtime import Engine

_SWEEPS = 2
_FLOOR = 1e-3
# Each takes about 100 bytes, which is felt where the data itself is not in memory.
_MOST_LISTED = 1 << 20
# The interpreter's share in contracting a list, in entries of an array.
_LIST_OVERHEAD = 15_000

#: From a block to its values, with zeros in the gaps, and their weights.
Split: TypeAlias = Callable[[Floats, Box], tuple[Floats, NDArray[Any]]]
#: From a block to a model's values there, as a new array.
Model: TypeAlias = Callable[[Floats, Box], Array]
#: One vector for the weighted values at some rank, and one for the weights at another.
Both: TypeAlias = tuple[Array, Array]


class WeightedContractor(Protocol):
    """The `Contractor` of the weighted values and that of the weights, in step."""

    def contract(self, factors: Both) -> tuple[Both, Any]: ...

    def alternate(
        self, factors: Both, mttkrps: Both, partials: Any, modes: tuple[int, ...]
    ) -> Iterator[int]: ...


class Outline(NamedTuple):
    factors: list[Array]
    #: The weighted inner products of the model with the data, and with itself.
    with_data: float
    with_itself: float


class Gaps(ABC):
    """The weight of each entry's squared residual. That of a missing entry is 0."""

    #: The data with zeros in the gaps, and that times the weights.
    filled: Tensor
    weighted: Tensor
    #: Whether the data is a list of entries, so that no pass may visit the gaps.
    sparse = False

    def __init__(
        self,
        blocks: Blocks,
        split: Split,
        counts: Sequence[Array],
        pattern: Pattern,
        engine: Engine,
    ) -> None:
        """`counts` tells for each mode how many entries of each slice have data."""
        if not counts[0].any():
            raise ValueError("X must have some data, but all its entries are missing")
        self._blocks, self.split, self.engine = blocks, split, engine
        self.counts, self.pattern = counts, pattern
        #: For each mode, the slices without any data.
        self.empty: list[Indices] = [np.flatnonzero(count == 0) for count in counts]
        #: The share of the entries that have data.
        self.present = float(counts[0].sum()) / math.prod(blocks.shape)
        self.mean_weight = self.present
        #: How many gaps the pattern does not account for.
        self.n_scattered = pattern.count - int(counts[0].sum())

    @property
    def _listed(self) -> bool:
        """Whether the weights are held as the pattern and a list of the scattered gaps."""
        cost = self.pattern.across.size + LISTING_COST * self.n_scattered + _LIST_OVERHEAD
        affordable = self.filled.in_memory is not None or self.n_scattered <= _MOST_LISTED
        return not self.n_scattered or (
            affordable and cost <= math.prod(self._blocks.shape)
        )

    @property
    def ceiling(self) -> float:
        """The largest weight, if contractions of the weights are differences; or 0."""
        return (
            float(self.pattern.across.max()) if self.n_scattered and self._listed else 0.0
        )

    @functools.cached_property
    def weights(self) -> Tensor | PatternWeights:
        if not self._listed:
            return self._every_weight()
        places = None
        if self.n_scattered:
            found = self._blocks.sum(partial(_scattered_entries, self.split, self.pattern))
            places = np.hstack([found[key] for key in sorted(found)]).astype(np.intp)
        return PatternWeights(self.pattern, places, self.engine)

    @abstractmethod
    def _every_weight(self) -> Tensor: ...

    def contractor(
        self, ranks: tuple[int, int], lifts: Mapping[int, Array] | None = None
    ) -> WeightedContractor:
        """`lifts` are bases for shared modes. The data must have no scattered gaps."""
        if not lifts:
            values = self.weighted.contractor(ranks[0])
            return _InStep(values, self.weights.contractor(ranks[1]))
        pattern = self.pattern.resized({mode: len(basis) for mode, basis in lifts.items()})
        return _InStep(
            LiftedContractor(self.weighted, lifts, ranks[0]),
            PatternWeights(pattern, None, self.engine).contractor(ranks[1]),
        )

    @abstractmethod
    def stand_in(self) -> Tensor:
        """A complete tensor to start from: that `around` the `outline`."""

    def outline(self) -> Outline:
        """A rough model of rank 1, from a few sweeps of ALS.

        Filling a block of gaps with the mean would add components that are not there.
        """
        layout = factor_layout(self._blocks.shape, 1)
        x, squares = np.ones(layout.size), np.ones(layout.size)
        contractor = self.contractor((1, 1))
        (targets, normals), partials = contractor.contract((x, squares))
        modes = tuple(range(len(layout.spans))) * _SWEEPS
        for mode in contractor.alternate((x, squares), (targets, normals), partials, modes):
            span = layout.spans[mode]
            whole = math.prod(squares[s].sum() for s in layout.spans if s != span)
            # The floor tames a row whose entries lie where the others are tiny. Damping
            # every row would miss a large offset by more than the signal.
            row = targets[span] / np.maximum(
                normals[span], _FLOOR * whole * self.mean_weight
            )
            size = norm(row)
            x[span] = row / size if size else len(row) ** -0.5
            squares[span] = x[span] ** 2
        inner = size * float(x[span] @ targets[span])
        x[span] *= size
        return Outline(layout.unpack(x), inner, float(row**2 @ normals[span]))

    def slice_squares(self, mode: int) -> Array:
        """The weighted squared norm of each slice."""
        return self.filled.slice_squares(mode)

    def share_of(self, pattern: Pattern) -> float:
        """The data's total weight, as a fraction of a pattern's."""
        total = self.mean_weight * math.prod(self._blocks.shape)
        return total / (pattern.repeats * float(pattern.across.sum()))

    def around(
        self, model: Model, pattern: Pattern | None = None, squared_norm: float = math.nan
    ) -> Tensor:
        """A tensor with no gaps but any pattern's, which is a model at the others.

        Elsewhere it departs from the model so much further than the data as to make up
        for them. Its squared norm would cost a pass, and is only as given.
        """
        if pattern is self.pattern and not self.n_scattered:
            return self.filled
        pattern = pattern or Pattern.plain(self._blocks.shape)
        prepare = partial(_stretched, self.split, model, pattern, self.share_of(pattern))
        return ChunkedTensor(self._blocks, prepare, squared_norm, self.engine)

    def filled_by(self, model: Model) -> Tensor:
        """The data with a model's values in its gaps, and zeros in its empty slices.

        It needs weights of 0 and 1. Data that is in memory is copied.
        """
        along = {mode: np.sign(count) for mode, count in enumerate(self.counts)}
        pattern = Pattern(along, np.ones((1,) * len(along)))
        prepare = partial(_stretched, self.split, model, pattern, 1)
        if self.filled.in_memory is None:
            (squares,) = self.total(partial(_squares, prepare), [()])
            return ChunkedTensor(self._blocks, prepare, float(squares), self.engine)
        return self._formed(prepare)

    def _formed(self, prepare: Callable[[Floats, Box], Floats]) -> Tensor:
        """Data in memory, with each block replaced by what `prepare` makes of it."""
        tensor = self.filled.in_memory
        assert tensor is not None
        values = np.empty_like(tensor.values, np.float64)

        def write(block: Floats, box: Box, engine: Engine) -> Patches:
            values[slices(box)] = prepare(block, box)
            return {}

        self._blocks.sum(write)
        return self.holding(values)

    def holding(self, values: Floats) -> InMemory:
        """A complete tensor, which is worked on as the data is."""
        return DenseTensor(readable(values), self.engine)

    def total(self, task: Task, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
        """One pass, whose results have these shapes."""
        return assembled(self._blocks.sum(task), shapes)

    def cp_distance(self, factors: Sequence[Array]) -> float:
        return self.squared_distance(cp_model(factors))

    def squared_distance(self, model: Model) -> float:
        """The weighted squared residual."""
        return float(self.total(partial(_distance, self.split, model), [()])[0])


class _InStep:
    def __init__(self, of_values: Contracts, of_weights: Contracts) -> None:
        self._of_values, self._of_weights = of_values, of_weights

    def contract(self, factors: Both) -> tuple[Both, Any]:
        first, of_values = self._of_values.contract(factors[0])
        second, of_weights = self._of_weights.contract(factors[1])
        return (first, second), (of_values, of_weights)

    def alternate(
        self, factors: Both, mttkrps: Both, partials: Any, modes: tuple[int, ...]
    ) -> Iterator[int]:
        first = self._of_values.alternate(factors[0], mttkrps[0], partials[0], modes)
        second = self._of_weights.alternate(factors[1], mttkrps[1], partials[1], modes)
        return (mode for mode, _ in zip(first, second, strict=True))


def slice_counts(observed: NDArray[np.bool_]) -> list[Array]:
    """For each mode, how many entries of each slice have data."""
    first, *others = memory_order(observed)
    stored = observed.transpose(first, *others)
    # Summing slab upon slab is many times as fast as along any other mode.
    fibres = stored.sum(axis=0, dtype=np.min_scalar_type(len(stored)))
    counts = {first: stored.reshape(len(stored), -1).sum(axis=1, dtype=np.intp)}
    for axis, mode in enumerate(others):
        counts[mode] = fibres.sum(tuple(set(range(fibres.ndim)) - {axis}), np.intp)
    return [counts[mode].astype(np.float64) for mode in range(observed.ndim)]


def cp_model(factors: Sequence[Array]) -> Model:
    return partial(_cp_block, factors)


# The work on one block. These are plain functions, so that a cluster can be sent them.


def _cp_block(factors: Sequence[Array], block: Floats, box: Box) -> Array:
    """It is laid out in memory as the block is."""
    order, rows = memory_order(block), rows_in(factors, box)
    return cp_array([rows[mode] for mode in order]).transpose(np.argsort(order))


def _scattered_entries(
    split: Split, pattern: Pattern, block: Floats, box: Box, engine: Engine
) -> Patches:
    missing = np.logical_not(split(block, box)[1]) & (pattern.within(slices(box)) > 0)
    places = np.unravel_index(np.flatnonzero(missing), missing.shape)
    return {(0, box): np.add(places, np.array(box)[:, :1])}


def _stretched(
    split: Split, model: Model, pattern: Pattern, share: float, block: Floats, box: Box
) -> Floats:
    (values, weights), fitted = split(block, box), model(block, box)
    regular = pattern.within(slices(box))
    result = values - fitted
    result *= weights
    if share != 1 or not (regular == (regular > 0)).all():
        result *= 1 / np.where(regular > 0, share * regular, 1)
    result += fitted
    if not regular.all():
        result *= regular > 0
    return readable(result)


def _squares(
    prepare: Callable[[Floats, Box], Floats], block: Floats, box: Box, engine: Engine
) -> Patches:
    return {(0, ()): np.array(sum_of_squares(prepare(block, box), engine))}


def _distance(
    split: Split, model: Model, block: Floats, box: Box, engine: Engine
) -> Patches:
    (values, weights), residual = split(block, box), model(block, box)
    residual -= values
    residual *= residual
    residual *= weights
    return {(0, ()): np.array(residual.sum())}
