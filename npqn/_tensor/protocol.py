"""What a decomposition asks of its data. Each storage implements this and no more."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats


class Spectrum(NamedTuple):
    """`squares` descend, and leave out those that are zero to rounding."""

    squares: Array
    #: The first so many left singular vectors, or as many as there are `squares`.
    vectors: Callable[[int], Array]


class Contracts(Protocol):
    """The contractions of a tensor with CP factors of one rank.

    Factors and MTTKRPs are vectors in the `factor_layout`.
    """

    def contract(self, factors: Array) -> tuple[Array, Any]:
        """Every MTTKRP, from one pass, and any partial results that `alternate` can use."""

    def alternate(
        self, factors: Array, mttkrps: Array, partials: Any, modes: tuple[int, ...]
    ) -> Iterator[int]:
        """Yield each of `modes`, with its entry of `mttkrps` up to date.

        The caller changes that mode's factor in place. On entry `mttkrps` and
        `partials` are as `contract(factors)` gave them.
        """


class Contractor(Contracts, Protocol):
    def squared_distance(self, factors: Array) -> float:
        """The squared norm of the residual, as accurately as the storage allows."""


class Mixture(Protocol):
    """The shares that some components have in the counts of each slice, in float32."""

    #: A row for each slice, mode after mode.
    shares: Floats
    #: The shares times some scales, raised to a power. A step reads only this.
    table: Floats

    def step(
        self,
        mode: int,
        weights: Array,
        scales: Array,
        growths: Array,
        exponent: float,
        excess: float,
    ) -> None:
        """Share out one mode's counts as the weighted model of the table does."""

    def moments(self, mode: int) -> Array:
        """The sums of one mode's totals times its shares, and times their squares."""


#: From the totals of all slices, and the number of components.
Mixtures: TypeAlias = Callable[[Array, int], Mixture]


class Counts(Protocol):
    """Data that is not negative, against CP models of one rank that are not either."""

    #: How many entries a pass takes.
    visited: int

    @property
    def mixtures(self) -> Mixtures | None:
        """None if passes are too slow for a start that makes hundreds."""

    def ratios(self, factors: Array) -> tuple[float, Callable[[], Array]]:
        """The sum of x log(x / m); and every MTTKRP of x / m, once they are asked for."""

    def improve(
        self, factors: Array, mode: int, sums: Array, ridge: float, negligible: float
    ) -> None:
        """Lower a factor's product with `sums`, plus the ridge, less x log m.

        Rows that promise a decrease of at most `negligible` in all may take a cheap step.
        """


#: It marks values that are refused.
Test: TypeAlias = Callable[[Floats], NDArray[np.bool_]]


class Tensor(Protocol):
    """Real data of order 2 or more, which is never changed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def squared_norm(self) -> float: ...

    @property
    def in_memory(self) -> "InMemory | None":
        """The tensor itself, if all its entries are at hand and may be copied."""

    @property
    def compressible(self) -> bool:
        """Whether projecting all modes costs little more than an MTTKRP."""

    @property
    def pieces(self) -> tuple[int, ...]:
        """Into how many blocks a pass cuts each mode."""

    def slice_squares(self, mode: int) -> Array:
        """The squared norm of each slice."""

    def contractor(self, rank: int) -> Contractor: ...

    def counts(self, rank: int) -> Counts: ...

    def roots(self) -> "Tensor":
        """The square roots of the entries."""

    def first(self, test: Test) -> tuple[tuple[int, ...], float] | None:
        """The place and the value of the first entry that is marked. Zeros never are."""

    def slabs(self, modes: Collection[int], rank: int) -> "Slabs | None":
        """Those of one of some modes, if a pass has each at hand whole, and that pays."""

    def project(self, bases: Mapping[int, Array]) -> "InMemory":
        """The tensor times the transpose of a matrix in each of some modes."""

    def remainder(self, bases: Mapping[int, Array], mode: int) -> "Held":
        """The same, to be projected in one more mode. It need not be dense."""

    def projections(self, bases: Mapping[int, Array]) -> "Projections":
        """Those for each choice of one mode to leave out."""

    def spectrum(self, mode: int, count: int | None = None, floor: float = 0) -> Spectrum:
        """That of an unfolding: its first `count`, or all, right to well below `floor`."""

    def tucker_distance(self, core: Array, bases: Mapping[int, Array]) -> float:
        """The squared norm of the residual, as accurately as the storage allows.

        The core is the tensor's projection on the bases.
        """


class InMemory(Tensor, Protocol):
    """A tensor whose entries are all at hand, as those of every projection are."""

    values: Floats

    def cross(self, mode: int, other: "InMemory") -> Array:
        """The unfolding times the transposed unfolding of a projection in that mode."""

    def gram(self, mode: int) -> Array:
        """The smaller of the two Gram matrices of an unfolding."""

    def chain(self, ranks: Mapping[int, int]) -> "Chain":
        """For many projections on bases of these sizes."""

    def truncated(self, mode: int, rank: int) -> "InMemory":
        """The nearest tensor in which a tall unfolding has that rank."""

    def rough(self, normalized: bool = True) -> "InMemory":
        """Return it in float32, arithmetic included; by default a copy of unit norm."""

    def folded(self, unfolding: Array, mode: int) -> "InMemory":
        """A tensor with this one's other modes, from its unfolding."""

    def holding(self, values: Floats) -> "InMemory":
        """Another tensor, which is worked on as this one is."""


class Chain(Protocol):
    """A projection and its derivatives. The bases lie column-major in one vector."""

    def forward(self, bases: Array) -> InMemory: ...

    def backward(self, bases: Array, weights: InMemory) -> Array:
        """The gradient of the last projection's inner product with `weights`."""


class Slabs(Protocol):
    """The slices of one mode. A *stack* is a matrix with such a slice in each row."""

    mode: int
    #: The entries of a slice.
    size: int

    def project(self, basis: Array, stack: Array) -> None:
        """Add the projection on a basis to a stack."""

    def project_on_gradient(
        self, factors: Sequence[Array], offset: Array, stack: Array
    ) -> Array:
        """The same for `offset` less this mode's MTTKRP, which is returned: in one read."""

    def mix(self, stack: Array, mixing: Array) -> None:
        """Replace the first rows by `mixing` times the first rows, and zero the rest."""

    def folded(self, stack: Array) -> InMemory:
        """The tensor that has a stack's slices."""


class Remainder(Protocol):
    """A tensor that is still to be projected in one mode, which these methods take."""

    def spectrum(self, mode: int, count: int) -> Spectrum: ...

    def project(self, bases: Mapping[int, Array]) -> InMemory: ...


class Held(Remainder, Protocol):
    """A `Remainder` that is in memory."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def cross(self, mode: int, other: InMemory) -> Array: ...


class Projections(Protocol):
    """A tensor projected on the bases of all their modes but one."""

    @property
    def bases(self) -> Mapping[int, Array]: ...

    def but(self, mode: int) -> Remainder: ...

    def slope(self, mode: int, core: InMemory) -> Array:
        """The unfolding of ``but(mode)`` times the transposed unfolding of the core."""

    def updated(self, mode: int, basis: Array) -> "Projections":
        """Those with one basis replaced, sharing whatever work still holds."""
