"""The part of a result that CP and Tucker have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._arrays import Array
from npqn._solver.report import History
from npqn._solver.status import Status


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(ABC):
    """A fitted model, which unpacks and indexes as a pair."""

    factors: list[Array]
    relative_error: float
    status: Status
    message: str
    n_iter: int
    n_eval: int
    seconds: float
    history: History

    @property
    def converged(self) -> bool:
        """Whether the run met its tolerance."""
        return self.status == Status.CONVERGED

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""

    @abstractmethod
    def to_array(self) -> Array:
        """The model as a dense array."""

    @abstractmethod
    def _pair(self) -> tuple[Array, list[Array]]: ...

    @abstractmethod
    def _size(self) -> str:
        """The rank or ranks, in words."""

    def __iter__(self) -> Iterator[Any]:
        return iter(self._pair())

    def __getitem__(self, index: int) -> Any:
        return self._pair()[index]

    def __len__(self) -> int:
        return 2

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}: {self._size()}, shape {self.shape}\n"
            f"  relative error  {self.relative_error:.9g}\n"
            f"  status          {self.status}\n"
            f"  work            {self.n_iter} iterations, {self.n_eval} evaluations, "
            f"{self.seconds:.3g} s\n"
            f"  {self.message}"
        )


def leading_signs(factor: Array) -> Array:
    """For each column, the sign that makes its largest entry positive."""
    largest = factor[np.abs(factor).argmax(axis=0), np.arange(factor.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)
