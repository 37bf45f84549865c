from collections.abc import Sequence

from npqn._arrays import Array, Indices

class Grouped:
    starts: Indices
    rows: Indices
    values: Array
    def __init__(self, starts: Indices, rows: Indices, values: Array) -> None: ...
    def project(
        self, table: Array, widths: Indices, start: int, stop: int, threads: int
    ) -> Array: ...

class SparseMTTKRP:
    def __init__(
        self, groups: Sequence[Grouped], rank: int, isa: str, threads: int
    ) -> None: ...
    def load(self, factors: Array, mode: int) -> None: ...
    def mttkrp(self, mode: int, out: Array) -> None: ...
