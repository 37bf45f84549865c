"""A fitted model as the writers see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array
from npqn._io.labeled import Dims, Labels, names


@dataclass(frozen=True, eq=False)
class Stored:
    kind: str  # "cp" or "tucker"
    head: Array  # the weights, or the core
    factors: dict[int, Array]  # by mode
    dims: Dims
    labels: Labels
    #: The other members: what JSON can hold, and vectors.
    facts: dict[str, Any]
    vectors: dict[str, Array]

    @property
    def order(self) -> int:
        return len(self.factors) if self.kind == "cp" else self.head.ndim

    @property
    def names(self) -> tuple[str, ...]:
        return names(self.dims, self.order)

    def along(self, mode: int) -> NDArray[Any] | None:
        return self.labels[mode] if self.labels else None

    def all_factors(self) -> list[Array]:
        """Copies, with an identity matrix for each mode that was not decomposed."""
        return [
            self.factors[n].copy() if n in self.factors else np.eye(self.head.shape[n])
            for n in range(self.order)
        ]
