"""What a decomposition asks of its data. Each storage implements this and no more."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Protocol

from npqn._arrays import Array
from npqn._tensor.spectrum import Spectrum

if TYPE_CHECKING:
    from npqn._tensor.dense import DenseTensor


class Contractor(Protocol):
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

    def squared_distance(self, factors: Array) -> float:
        """The squared norm of the residual, as accurately as the storage allows."""


class Tensor(Protocol):
    """Real data of order 2 or more, which is never changed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def squared_norm(self) -> float: ...

    @property
    def in_memory(self) -> "DenseTensor | None":
        """The tensor itself, if all its entries are at hand and may be copied."""

    @property
    def compressible(self) -> bool:
        """Whether projecting all modes costs little more than an MTTKRP."""

    def contractor(self, rank: int) -> Contractor: ...

    def project(self, bases: Mapping[int, Array]) -> "DenseTensor":
        """The tensor times the transpose of a matrix in each of some modes."""

    def projections(self, bases: Mapping[int, Array]) -> "Projections":
        """The same, for each choice of one mode to leave out."""

    def spectrum(self, mode: int, count: int | None = None, floor: float = 0) -> Spectrum:
        """That of an unfolding: its first `count`, or all, right to well below `floor`."""

    def tucker_distance(self, core: Array, bases: Mapping[int, Array]) -> float:
        """The squared norm of the residual, as accurately as the storage allows.

        The core is the tensor's projection on the bases.
        """


class Projections(Protocol):
    """A tensor projected on the bases of all their modes but one."""

    @property
    def bases(self) -> Mapping[int, Array]: ...

    def but(self, mode: int) -> Tensor: ...

    def slope(self, mode: int, core: "DenseTensor") -> Array:
        """The unfolding of ``but(mode)`` times the transposed unfolding of the core."""

    def updated(self, mode: int, basis: Array) -> "Projections":
        """Those with one basis replaced, sharing whatever work still holds."""
