from collections.abc import Container, Sequence
from typing import Any

from npqn._arrays import Array

class Algebra:
    factors: Array
    mttkrps: Array
    def __init__(
        self,
        shape: Sequence[int],
        rank: int,
        ridge: float,
        nonnegative: Container[int],
        fixed: Container[int],
        directions: Array,
    ) -> None: ...
    def evaluate(
        self, factors: Array, mttkrps: Array
    ) -> tuple[Array, float, float, float, float, float, float, float]: ...
    def misfit_gradient(self, factors: Array, mttkrps: Array) -> Array: ...
    def begin(self, factors: Array, mttkrps: Array) -> None: ...
    def update(self, mode: int) -> None: ...
    def finish(self) -> Array: ...

class WeightedAlgebra(Algebra):
    pairs: Array
    normals: Array
    def __init__(self, complement: bool, *arguments: Any) -> None: ...
    def pair(self, factors: Array) -> None: ...
