"""Data as a problem gets it: checked, of a safe magnitude, and with its gaps described."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npqn._core.arrays import Array
from npqn._tensor.gaps.base import Gaps
from npqn._tensor.protocol import Tensor


@dataclass(frozen=True)
class Data:
    """A tensor to be fitted.

    The user's data is `tensor` times `scale`, which is 1 unless its magnitude is extreme.
    A projection of the data keeps the `squared_norm` of the whole, and so its objective.
    With `gaps`, the tensor holds each value times its weight, and the norm is weighted.
    """

    tensor: Tensor
    squared_norm: float
    scale: float = 1.0
    gaps: Gaps | None = None

    def complete(self) -> Tensor:
        """The tensor, or with gaps one that resembles it."""
        return self.gaps.stand_in() if self.gaps else self.tensor

    def unscaled(self, squares: Any) -> Any:
        """Sums of squares in the user's unit, in which they may overflow."""
        with np.errstate(over="ignore"):
            return squares * self.scale * self.scale

    def slice_squares(self, mode: int) -> Array:
        return (self.gaps or self.tensor).slice_squares(mode)

    def slice_weights(self, mode: int) -> Array:
        """Return about the total weight of each slice: for complete data, its entries."""
        if self.gaps:
            return self.gaps.counts[mode] * (self.gaps.mean_weight / self.gaps.present)
        size = self.tensor.shape[mode]
        return np.full(size, math.prod(self.tensor.shape) / size)

    def projected(self, bases: Mapping[int, Array]) -> "Data":
        """Complete data, for a model whose factors lie in the spans of some bases."""
        return replace(self, tensor=self.tensor.project(bases)) if bases else self
