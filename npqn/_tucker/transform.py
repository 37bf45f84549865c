"""The factor rows of new samples, under a Tucker model."""

from collections.abc import Mapping

import numpy as np

from npqn._arrays import Array, Floats
from npqn._tensor.algebra.models import tucker_array
from npqn._tensor.data import Data
from npqn._tucker.filled import observed_part


def new_rows(data: Data, core: Array, others: Mapping[int, Array], mode: int) -> Array:
    def columns(array: Floats) -> Floats:
        return np.moveaxis(array, mode, -1).reshape(-1, array.shape[mode])

    if data.gaps is None:
        projected = data.tensor.project(others).values
        rows = np.linalg.lstsq(columns(core), columns(projected))[0].T
    else:
        tensor, observed = observed_part(data)
        patterns = columns(tucker_array(core, others.items()))
        samples = (np.moveaxis(array, mode, 0) for array in (tensor.values, observed))
        rows = np.array(
            [
                np.linalg.lstsq(patterns[seen.ravel()], sample[seen])[0]
                for sample, seen in zip(*samples, strict=True)
            ]
        )
    return np.ascontiguousarray(rows * data.scale)
