"""The door for a user's data: it is checked here once, and trusted from then on."""

import math
from dataclasses import dataclass

import numpy as np

from npqn import _checks
from npqn._arrays import Floats
from npqn._tensor.dense import DenseTensor
from npqn._tensor.protocol import Tensor
from npqn.kernels._dense import readable
from npqn.kernels._runtime import Engine

# The methods multiply gradients, which makes fourth powers of the data.
_SAFE_SQUARED_NORMS = (1e-100, 1e100)


@dataclass(frozen=True)
class Data:
    """A tensor to be fitted.

    The user's data is `tensor` times `scale`, which is 1 unless its magnitude is extreme.
    A projection of the data keeps the `squared_norm` of the whole, and so its objective.
    """

    tensor: Tensor
    squared_norm: float
    scale: float = 1.0


def as_data(X: object, engine: Engine) -> Data:
    if np.ma.is_masked(X):
        raise ValueError("X must be complete, but has masked entries")
    array = _checks.real_array("X", X)
    if array.ndim < 2:
        raise ValueError(f"X must have at least 2 modes, but has shape {array.shape}")
    if array.size == 0:
        raise ValueError(f"X must not be empty, but has shape {array.shape}")
    tensor = DenseTensor(readable(array), engine)
    # The norm is needed anyway, and it shows whether a closer look is.
    if _SAFE_SQUARED_NORMS[0] < tensor.squared_norm < _SAFE_SQUARED_NORMS[1]:
        return Data(tensor, tensor.squared_norm)
    return _rescaled(tensor.values, engine)


def _rescaled(values: Floats, engine: Engine) -> Data:
    largest = float(max(values.max(), -values.min()))
    if not math.isfinite(largest):
        index = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
        place = ", ".join(map(str, index))
        raise ValueError(f"X must be finite, but X[{place}] is {values[index]}")
    if largest == 0:
        return Data(DenseTensor(values, engine), 0.0)
    scale = math.ldexp(0.5, math.frexp(largest)[1])  # a power of 2 divides exactly
    tensor = DenseTensor(values / scale, engine)
    if math.isinf(scale * math.sqrt(tensor.squared_norm)):
        raise ValueError(
            "X must have a norm that float64 can hold; divide it by a constant"
        )
    return Data(tensor, tensor.squared_norm, scale)
