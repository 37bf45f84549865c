"""The data that a step of preparation works on."""

from typing import Any

import numpy as np

from npqn._core.labeled import LabeledTensor
from npqn._fitting.inputs import Input
from npqn._tensor.scaling import refuse_infinity


def loaded(needing: str, X: Any) -> LabeledTensor:
    """A copy in float64, with NaN in its gaps."""
    given = Input(X)
    values = np.ma.filled(given.array(needing).astype(np.float64), np.nan)
    refuse_infinity(values)
    return LabeledTensor(np.asarray(values), given.dims, given.labels)
