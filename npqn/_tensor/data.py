"""Data as a problem gets it: checked, of a safe magnitude, and with its gaps described."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from npqn._arrays import Array, Floats
from npqn._tensor.gaps import Gaps
from npqn._tensor.protocol import Tensor

# The methods multiply gradients, which makes fourth powers of the data.
_SAFE_SQUARED_NORMS = (1e-100, 1e100)
# Dividing or multiplying by this brings any other norm to where its square is a float.
_FAR = 2.0**600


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

    def projected(self, bases: Mapping[int, Array]) -> "Data":
        """Complete data, for a model whose factors lie in the spans of some bases."""
        return replace(self, tensor=self.tensor.project(bases)) if bases else self


def safe_scale(
    squared_norm: float, squared_norm_over: Callable[[float], float]
) -> tuple[float, float]:
    """A power of 2 to divide finite data by, and its squared norm afterwards."""
    if _SAFE_SQUARED_NORMS[0] < squared_norm < _SAFE_SQUARED_NORMS[1]:
        return 1.0, squared_norm
    rough = _FAR if squared_norm > 1 else 1 / _FAR
    norm = math.sqrt(squared := squared_norm_over(rough))
    if math.isinf(norm * rough):
        raise ValueError(
            "X must have a norm that float64 can hold; divide it by a constant"
        )
    if norm == 0:
        return 1.0, 0.0
    fine = math.ldexp(0.5, math.frexp(norm)[1])
    return rough * fine, squared / fine / fine


def divided(values: Floats, scale: float) -> Floats:
    return values if scale == 1 else np.divide(values, scale, dtype=np.float64)


def refuse_infinity(values: Floats, corner: Sequence[int] | int = 0) -> None:
    """`corner` is the place in the data of the first of these values."""
    infinite = np.isinf(values)
    if infinite.any():
        index = np.unravel_index(infinite.argmax(), values.shape)
        place = ", ".join(map(str, np.add(index, corner)))
        raise ValueError(f"X must be finite, but X[{place}] is {values[index]}")
