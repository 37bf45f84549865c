"""What a decomposition asks of its data. Each storage implements this and no more."""

from collections.abc import Callable
from typing import Any, Protocol

from npqn._arrays import Array


class Contractor(Protocol):
    """The contractions of a tensor with CP factors of one rank.

    Factors and MTTKRPs are vectors in the `factor_layout`.
    """

    def contract(self, factors: Array) -> tuple[Array, Any]:
        """Every MTTKRP, from one pass, and any partial results that `alternate` can use."""

    def alternate(
        self,
        factors: Array,
        mttkrps: Array,
        partials: Any,
        modes: tuple[int, ...],
        update: Callable[[int], None],
    ) -> None:
        """Call `update(mode)` for each of `modes`, with its entry of `mttkrps` up to date.

        `update` changes that mode's factor in place. On entry `mttkrps` and `partials`
        are as `contract(factors)` gave them.
        """

    def squared_distance(self, factors: Array) -> float:
        """The squared norm of the residual, as accurately as the storage allows."""


class Tensor(Protocol):
    """Real data of order 2 or more, which is never changed."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def squared_norm(self) -> float: ...

    def contractor(self, rank: int) -> Contractor: ...

    def leading_vectors(self, mode: int, count: int) -> Array:
        """The first `count` left singular vectors of an unfolding, or all that it has."""
