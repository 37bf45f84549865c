"""Data of a magnitude whose powers float64 can hold."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from npqn._core.arrays import Floats

# The methods multiply gradients, which makes fourth powers of the data.
_SAFE_SQUARED_NORMS = (1e-100, 1e100)
# Dividing or multiplying by this brings any other norm to where its square is a float.
_FAR = 2.0**600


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
