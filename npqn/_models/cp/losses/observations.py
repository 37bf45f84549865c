"""Data as the losses need it."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from npqn._core.arrays import Array
from npqn._core.steps import UNPREPARED, Preparation
from npqn._fitting.inputs import Input
from npqn._tensor.data import Data
from npqn._tensor.protocol import InMemory, Tensor
from npqn.losses._base import Loss


class Dense(NamedTuple):
    """Data and its weights, both in C order as a model's array is."""

    tensor: InMemory  # with zeros in the gaps
    weights: Array | None


def filled(data: Data) -> Tensor:
    return data.gaps.filled if data.gaps else data.tensor


def check_domain(X: Input, data: Data, loss: Loss) -> None:
    """Refuse data with a value that the loss does not take."""
    scale = data.scale
    if found := filled(data).first(lambda values: loss._refuses(values * scale)):
        refuse(loss, found[0], found[1] * scale, X.preparation)


def refuse(
    loss: Loss, place: Sequence[int], value: float, preparation: Preparation = UNPREPARED
) -> NoReturn:
    """Raise the error for such a value, and name a centring that may have caused it."""
    index = ", ".join(map(str, place))
    message = f"loss={loss._name!r} takes {loss._domain}, but X[{index}] is {value:g}"
    if any(step.name == "center" for step in preparation):
        message += "; X was centred: leave out the centring"
    raise ValueError(message)


def dense(X: Input, data: Data, loss: Loss) -> Dense:
    """Return the data and its weights as arrays. Sparse data is written out if it fits."""
    tensor, gaps = filled(data), data.gaps
    if tensor.in_memory is None and tensor.compressible:
        raise ValueError(
            f"loss={loss._name!r} needs data in memory, not on disk or on Dask"
        )
    try:
        held = tensor.project({})
    except ValueError as error:
        raise ValueError(
            f"loss={loss._name!r} visits every entry, and X has too many"
        ) from error
    weights = gaps and (gaps.weights.project({}).values if gaps.sparse else X.weights())
    return Dense(
        held.holding(np.ascontiguousarray(held.values, np.float64)),
        None if weights is None else np.ascontiguousarray(weights, np.float64),
    )
