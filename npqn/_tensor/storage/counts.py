"""The `Counts` of data in memory, whose zeros are never visited."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from npqn._core.arrays import Array, Floats
from npqn._tensor.protocol import Mixture, Test
from npqn.kernels._parallel import Grouped, SparseCounts, SparseMixture
from npqn.kernels._runtime import Engine


class ListedCounts:
    def __init__(self, groups: Sequence[Grouped], rank: int, engine: Engine) -> None:
        self._kernel, self._modes = SparseCounts(groups, rank, *engine), range(len(groups))
        self._groups, self._engine = groups, engine
        self.visited = int(groups[0].starts[-1])
        self._logs = np.empty(len(groups[0].starts) - 1)

    def mixtures(self, totals: Array, rank: int) -> Mixture:
        return SparseMixture(self._groups, totals, rank, *self._engine)

    def _load(self, factors: Array) -> None:
        for mode in self._modes:
            self._kernel.load(factors, mode)

    def ratios(self, factors: Array) -> tuple[float, Callable[[], Array]]:
        out = np.empty(factors.size)
        self._load(factors)
        self._kernel.ratios(0, out, self._logs)

        @functools.cache
        def finished() -> Array:
            self._load(factors)
            for mode in self._modes[1:]:
                self._kernel.ratios(mode, out)
            return out

        return float(self._logs.sum()), finished

    def improve(
        self, factors: Array, mode: int, sums: Array, ridge: float, negligible: float
    ) -> None:
        self._load(factors)
        self._kernel.improve(mode, sums, ridge, negligible / max(self.visited, 1), factors)


def nonzero_groups(values: Floats) -> list[Grouped]:
    places = [np.ascontiguousarray(index) for index in np.nonzero(values)]
    listed, tops = values[tuple(places)].astype(np.float64), np.cumsum([0, *values.shape])
    return [
        Grouped(
            places[mode],
            size,
            [(a, tops[n]) for n, a in enumerate(places) if n != mode],
            listed,
        )
        for mode, size in enumerate(values.shape)
    ]


def first_in(values: Floats, test: Test) -> tuple[tuple[int, ...], float] | None:
    if not (marked := test(values)).any():
        return None
    place = tuple(map(int, np.unravel_index(marked.argmax(), values.shape)))
    return place, float(values[place])
