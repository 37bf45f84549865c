from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

from npqn._core.arrays import Array, Floats

# cp/rows.pxi

def solve_rows(
    matrices: Array,
    ridges: Array,
    targets: Array,
    values: Array,
    nonnegative: bool,
    isa: str,
) -> None: ...

# constraints/shapes.pxi

class Shape:
    def project(self, origin: Array, factor: Array) -> None: ...
    def improve(
        self, matrices: Array, ridges: Array, targets: Array, gamma: Array, factor: Array
    ) -> None: ...
    def reduced(
        self, matrices: Array, ridges: Array, gamma: Array, factor: Array, slope: Array
    ) -> None: ...

class ColumnShape(Shape):
    def __init__(
        self,
        size: int,
        rank: int,
        nonnegative: bool = False,
        unimodal: bool = False,
        smooth: float = 0,
        sparse: float = 0,
        stencils: Array | None = None,
        known: Array | None = None,
    ) -> None: ...

class OrthogonalShape(Shape):
    def __init__(self, size: int, rank: int) -> None: ...

# cp/als.pxi

class Contracted:
    mttkrps: Array
    partials: Any
    gradient: Array
    inner: float
    squared_model: float
    magnitude: float
    squared_whole: float
    penalty: float
    slope: float
    congruence: float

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
        isa: str,
        threads: int = 1,
    ) -> None: ...
    def constrain(self, shapes: dict[int, Shape], damping: Array | float) -> None: ...
    def column_ridges(self, factors: Array, mode: int) -> Array: ...
    def evaluate(self, factors: Array, mttkrps: Array, partials: Any) -> Contracted: ...
    def dwarfed_slope(self, factors: Array, gradient: Array, least: float) -> float: ...
    def misfit_gradient(self, factors: Array, mttkrps: Array) -> Array: ...
    def update(
        self,
        factors: Array,
        mttkrps: Array,
        modes: Iterator[int],
        passes: list[int] | None = None,
    ) -> None: ...
    def load(self, factors: Array, mttkrps: Array) -> None: ...
    def extrapolate(
        self, mode: int, passes: int, plain: Array, momentum: float, beforehand: bool
    ) -> None: ...
    def objective(self, mode: int) -> float: ...
    def finish(self, shrinking: bool, follower: Array | None = None) -> Array: ...

class WeightedAlgebra(Algebra):
    pairs: Array
    normals: Array
    def __init__(self, ceiling: float, *arguments: Any) -> None: ...
    def pair(self, factors: Array) -> None: ...

# cp/losses.pxi

def reweight_huber(
    data: Floats,
    model: Array,
    given: Array | None,
    delta: float,
    weights: Floats,
    weighted: Floats,
) -> tuple[float, float]: ...
def linearize_odds(model: Array, given: Array | None, slopes: Floats) -> float: ...

# cp/lifts.pxi

class Lifts:
    def __init__(
        self, widths: Sequence[int], bases: Mapping[int, Array], rank: int
    ) -> None: ...
    def project(self, factors: Array, mode: int, out: Array) -> None: ...
    def lift(self, factors: Array, mode: int, out: Array) -> None: ...

# tucker/frames.pxi

class Frames:
    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None: ...
    def orthonormal(
        self, x: Array, largest_condition: float
    ) -> tuple[Array, Array] | None: ...
    def gradients(
        self, bases: Array, triangles: Array, slopes: Array
    ) -> tuple[Array, Array]: ...
    def divided(
        self, gradients: Array, separations: Sequence[tuple[Array, Array, Array]]
    ) -> Array: ...

# solver/secants.pxi

class Secants:
    vectors: Array
    count: int
    def clear(self) -> None: ...

class TwoLoop(Secants):
    def __init__(self, size: int, memory: int) -> None: ...
    def push(self, s: Array, y: Array, z: Array) -> None: ...
    def direction(self, g: Array, h: Array) -> Array: ...

class Compact(Secants):
    def __init__(self, size: int, memory: int) -> None: ...
    def push(self, s: Array, y: Array, z: Array, /) -> None: ...
    def direction(self, g: Array, h: Array, /) -> Array: ...

class Broyden(Secants):
    def __init__(self, size: int, memory: int, paired: bool, scaled: bool) -> None: ...
    def push(self, s: Array, y: Array, z: Array, w: Array) -> None: ...
    def direction(self, g: Array, h: Array) -> Array: ...

# io/decimals.pxi

def numbers(text: bytes, width: int) -> Array | None: ...
