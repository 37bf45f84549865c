"""A pass over an array in blocks: the same task on each, and the sum of what they give."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn.kernels._dense import memory_order, readable
from npqn.kernels._runtime import Engine

#: Entries that are read at a time. An array with no more is simply loaded.
BLOCK = 1 << 22

#: A part of an array: a start and a stop for each of its leading modes.
Box: TypeAlias = tuple[tuple[int, int], ...]
#: Parts of the results of a pass, by the number of the result and the place in it.
Patches: TypeAlias = dict[tuple[int, Box], Any]
Task: TypeAlias = Callable[[Floats, Box, Engine], Patches]


class Blocks(Protocol):
    #: The storage, as an error names it.
    kind: str
    shape: tuple[int, ...]
    #: Into how many blocks each mode is cut.
    pieces: tuple[int, ...]
    #: The modes of a block, from the slowest in memory to the fastest, as a rule.
    order: Sequence[int]
    #: Whether tasks run one after another, in this process.
    in_turn: bool

    def sum(self, task: Task, whole: int | None = None) -> Patches:
        """Run a task on every block. None is cut along the mode `whole`."""


def slices(box: Box) -> tuple[slice, ...]:
    return tuple(itertools.starmap(slice, box))


def added(parts: Iterable[Patches]) -> Patches:
    total: Patches = {}
    for patches in parts:
        for key, patch in patches.items():
            total[key] = total[key] + patch if key in total else patch
    return total


def assembled(patches: Patches, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    results = list(map(np.zeros, shapes))
    for (number, box), patch in patches.items():
        results[number][slices(box)] += patch
    return results


def as_floats(block: Any) -> Floats:
    """What a storage returned, for the kernels. Masked entries become NaN."""
    array: NDArray[Any] = np.asanyarray(block)
    if np.ma.is_masked(array):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return readable(np.asarray(array))


def _order(source: Any) -> Sequence[int]:
    return (
        memory_order(source) if isinstance(source, np.ndarray) else range(len(source.shape))
    )


def block_shape(source: Any, whole: int | None = None) -> list[int]:
    """A block holds whole chunks of the storage, so that none is read twice."""
    shape = tuple(map(int, source.shape))
    # An array that xarray has left in its file tells its chunks only in its encoding.
    encoding = getattr(source, "encoding", {})
    found = (
        getattr(source, "chunks", None),
        encoding.get("chunksizes"),
        encoding.get("chunks"),
    )
    chunks = next((c for c in found if c and len(c) == len(shape)), (1,) * len(shape))
    steps = [size if n == whole else min(size, chunks[n]) for n, size in enumerate(shape)]
    for mode in reversed(_order(source)):
        steps[mode] = min(shape[mode], steps[mode] * max(1, BLOCK // math.prod(steps)))
    return steps


class Streamed:
    """`Blocks` of anything that can be sliced, read one after another."""

    kind, in_turn = "on-disk", True

    def __init__(self, source: Any, engine: Engine) -> None:
        self._source, self._engine = source, engine
        self.shape, self.order = tuple(map(int, source.shape)), _order(source)
        steps = zip(self.shape, block_shape(source), strict=True)
        self.pieces = tuple(math.ceil(size / step) for size, step in steps)

    def sum(self, task: Task, whole: int | None = None) -> Patches:
        return added(map(functools.partial(self._run, task), self._boxes(whole)))

    def _run(self, task: Task, box: Box) -> Patches:
        return task(as_floats(self._source[slices(box)]), box, self._engine)

    def _boxes(self, whole: int | None) -> Iterator[Box]:
        shape, steps = self.shape, block_shape(self._source, whole)
        cuts = (
            [(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(shape, steps, strict=True)
        )
        return itertools.product(*cuts)
