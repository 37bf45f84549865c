"""Data as the losses need it."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from npqn._core.arrays import Array
from npqn._fitting.inputs import Input
from npqn._tensor.data import Data
from npqn._tensor.protocol import InMemory, Tensor
from npqn.losses._base import Loss


class Dense(NamedTuple):
    """Both are in C order, as a model's array is."""

    tensor: InMemory  # with zeros in the gaps
    weights: Array | None


def filled(data: Data) -> Tensor:
    return data.gaps.filled if data.gaps else data.tensor


def check_domain(data: Data, loss: Loss) -> None:
    scale = data.scale
    if found := filled(data).first(lambda values: loss._refuses(values * scale)):
        refuse(loss, found[0], found[1] * scale)


def refuse(loss: Loss, place: Sequence[int], value: float) -> NoReturn:
    index = ", ".join(map(str, place))
    raise ValueError(
        f"loss={loss._name!r} takes {loss._domain}, but X[{index}] is {value:g}"
    )


def dense(X: Input, data: Data, loss: Loss) -> Dense:
    """Sparse data is written out, if it fits."""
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
