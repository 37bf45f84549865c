"""What a constraint is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn.kernels._serial import ColumnShape, Shape


@dataclass(frozen=True)
class Constraint(ABC):
    #: It updates a factor, projects a step and reduces a gradient. Constraints can share a
    #: mode if they share this.
    _kernel: ClassVar[Callable[..., Shape]] = ColumnShape
    _nonnegative: ClassVar[bool] = False
    #: Whether it means the same for any choice of a factor's rows.
    _rowwise: ClassVar[bool] = False
    #: Whether rows that are fitted apart from the others are still on their scale.
    _comparable: ClassVar[bool] = True
    #: Whether it gives values to rows that have no data.
    _bridges: ClassVar[bool] = False

    @property
    def _name(self) -> str:
        return type(self).__name__.lower()

    @property
    def _shrinks(self) -> bool:
        """Whether it can drive a whole component to zero."""
        return False

    @property
    def _stiffness(self) -> float:
        """How firmly its neighbours hold an entry, where 1 is as a slice of data would."""
        return 0

    @abstractmethod
    def _settings(self, share: float, level: float, size: int) -> dict[str, Any]:
        """Its arguments of the kernel, where penalties count `share` times.

        `level` is the norm of the data over the root of the mode's length, `size`.
        """

    def _damping(self, units: Array, weights: Array, level: float) -> Array | float:
        """The penalty's derivative by each weight, over that weight."""
        return 0

    def _along(self, labels: NDArray[Any] | None) -> "Constraint":
        """Return this constraint as it holds for rows with these labels."""
        return self

    def _least_rows(self, rank: int) -> int:
        return 1

    def _with_lost(self, units: Array, weights: Array) -> Array:
        """A result's factor, whose columns must be feasible also without weight."""
        return units
