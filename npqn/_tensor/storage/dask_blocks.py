"""The chunks of a Dask array as blocks. Dask does all scheduling and recovery."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from npqn._tensor.storage.blocks import Box, Patches, Task, added, as_floats
from npqn.kernels._runtime import engine

_FAN_IN = 8  # partial results that one task adds


class DaskBlocks:
    """`Blocks` that are worked on where they lie, by whatever scheduler is active."""

    kind, in_turn = "Dask", False

    def __init__(self, array: Any) -> None:
        self._array, self.shape = array, tuple(map(int, array.shape))
        self._chunks = _placed(array)
        self.pieces = tuple(sum(map(bool, sizes)) for sizes in array.chunks)
        self.order: Sequence[int] = range(len(self.shape))

    def sum(self, task: Task, whole: int | None = None) -> Patches:
        from dask.delayed import delayed

        chunks = self._chunks
        if whole is not None and self._array.numblocks[whole] > 1:
            cuts = dict.fromkeys(range(len(self.shape)), "auto") | {whole: -1}
            chunks = _placed(self._array.rechunk(cuts))
        # As one node of the graph, the factors travel once to each worker.
        shared = delayed(_Parcel(task), traverse=False)
        parts = [delayed(_run)(shared, chunk, box) for box, chunk in chunks]
        while len(parts) > 1:
            tops = range(0, len(parts), _FAN_IN)
            parts = [delayed(added)(parts[top : top + _FAN_IN]) for top in tops]
        total: Patches = parts[0].compute()
        return total


class _Parcel:
    """A task as plain data, which Dask neither calls nor looks into."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _run(parcel: _Parcel, chunk: Any, box: Box) -> Patches:
    with engine(1) as running:  # Dask's own threads are the parallelism
        return parcel.task(as_floats(chunk), box, running)


def _placed(array: Any) -> list[tuple[Box, Any]]:
    """The chunks that are not empty, with their places."""
    cuts = (itertools.pairwise([0, *itertools.accumulate(sizes)]) for sizes in array.chunks)
    pairs = zip(itertools.product(*cuts), array.to_delayed().flat, strict=True)
    return [pair for pair in pairs if math.prod(stop - start for start, stop in pair[0])]
