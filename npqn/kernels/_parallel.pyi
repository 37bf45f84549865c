from collections.abc import Iterator, Sequence

from npqn._core.arrays import Array, Floats, Indices

# simd/machine.pxi

def runs(isa: str) -> bool: ...
def openmp_threads() -> int: ...
def bound_cpus() -> int: ...

# cp/mttkrp.pxi

def fill_khatri_rao(factors: Array, shape: Sequence[int], out: Array, isa: str) -> None: ...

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
        rough: bool = False,
    ) -> None: ...
    def contract(self, factors: Array) -> tuple[Array, Array]: ...
    def mttkrp(self, factors: Array, mode: int, out: Array) -> None: ...
    def alternate(
        self, factors: Array, mttkrps: Array, partials: Array, modes: tuple[int, ...]
    ) -> Iterator[int]: ...
    def squared_distance(self, factors: Array) -> float: ...

# tucker/unfolding.pxi

def ttm(data: Floats, matrix: Floats, isa: str, threads: int) -> Array: ...
def cross(data: Floats, other: Floats, isa: str, threads: int) -> Array: ...
def gram(data: Floats, isa: str, threads: int) -> Array: ...
def sum_of_squares(data: Floats, isa: str, threads: int) -> float: ...

# tucker/chain.pxi

class Chain:
    def __init__(
        self,
        data: Floats,
        steps: Sequence[tuple[int, int, int]],
        dtype: type,
        isa: str,
        threads: int,
    ) -> None: ...
    def forward(self, bases: Array) -> Floats: ...
    def backward(self, bases: Array, weights: Floats) -> Array: ...

# tucker/slabs.pxi

def project_slabs(
    data: Floats,
    columns: bool,
    weights: Array,
    product: Array | None,
    out: Array,
    isa: str,
    threads: int,
) -> None: ...
def mix_rows(stack: Array, mixing: Array, isa: str, threads: int) -> None: ...

# cp/sparse.pxi

class Grouped:
    starts: Indices
    def __init__(
        self,
        numbers: Indices,
        count: int,
        columns: Sequence[tuple[Indices, int]],
        values: Array,
    ) -> None: ...
    def project(
        self, table: Array, widths: Indices, start: int, stop: int, threads: int
    ) -> Array: ...

class SparseMTTKRP:
    def __init__(
        self, groups: Sequence[Grouped], rank: int, isa: str, threads: int
    ) -> None: ...
    def load(self, factors: Array, mode: int) -> None: ...
    def mttkrp(self, mode: int, out: Array) -> None: ...

# cp/counts.pxi

class SparseCounts(SparseMTTKRP):
    def ratios(self, mode: int, out: Array, logs: Array | None = None) -> None: ...
    def improve(
        self, mode: int, sums: Array, ridge: float, negligible: float, out: Array
    ) -> None: ...

# cp/mixture.pxi

class SparseMixture:
    shares: Floats
    table: Floats
    def __init__(
        self, groups: Sequence[Grouped], totals: Array, rank: int, isa: str, threads: int
    ) -> None: ...
    def step(
        self,
        mode: int,
        weights: Array,
        scales: Array,
        growths: Array,
        exponent: float,
        excess: float,
    ) -> None: ...
    def moments(self, mode: int) -> Array: ...

# parafac2/slices.pxi

class Matrices:
    def __init__(
        self, matrix: Array, starts: Indices, rank: int, isa: str, threads: int
    ) -> None: ...
    def project(
        self, factors: Array, out: Array, projections: Array | None = None
    ) -> None: ...
    def triangles(self) -> tuple[Array, Indices]: ...
