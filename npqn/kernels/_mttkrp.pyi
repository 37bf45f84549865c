from collections.abc import Iterator, Sequence

from npqn._arrays import Array, Floats

def khatri_rao(factors: Array, shape: Sequence[int], out: Array, isa: str) -> None: ...

class DimensionTree:
    def __init__(
        self,
        matrix: Floats,
        shape: Sequence[int],
        left: Sequence[int],
        right: Sequence[int],
        rank: int,
        isa: str,
        threads: int,
    ) -> None: ...
    def contract(self, factors: Array) -> tuple[Array, Array]: ...
    def mttkrp(self, factors: Array, mode: int, out: Array) -> None: ...
    def alternate(
        self, factors: Array, mttkrps: Array, partials: Array, modes: tuple[int, ...]
    ) -> Iterator[int]: ...
    def squared_distance(self, factors: Array) -> float: ...
