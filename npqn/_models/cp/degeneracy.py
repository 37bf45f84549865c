"""Components that grow without bound, so that no best model exists.

They either cancel each other, or grow where the data is missing. The congruence of two
components is the product over the modes of their columns' cosines, and goes towards -1
as they cancel. Healthy runs pass through such states too, and some best models lie in
one, so neither the congruence nor the size alone proves anything.
"""

import functools
from collections.abc import Sequence

import numpy as np

from npqn._core.arrays import Array
from npqn._models.cp.model import normalized

SUSPECT = -0.85


def worst_pair(factors: Sequence[Array]) -> tuple[float, int, int]:
    """The least congruence, and the two components that have it."""
    weights, units = normalized(factors)
    congruences = functools.reduce(np.multiply, [a.T @ a for a in units])
    if not weights.all():
        congruences[weights == 0] = congruences[:, weights == 0] = 0
    first, second = sorted(divmod(congruences.argmin(), len(weights)))
    return float(congruences[first, second]), int(first), int(second)
