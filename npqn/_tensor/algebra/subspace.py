"""A few leading singular vectors of an unfolding that is large both ways."""

import numpy as np

from npqn._core.arrays import EPSILON, Array
from npqn._tensor.protocol import InMemory, Spectrum
from npqn.kernels._tall import basis_of

# Spare vectors keep a small separation after the last wanted one from slowing the rest.
SPARE = 5
_MAX_STEPS = 500
# It stops once a step gains this fraction of what the vectors leave unexplained.
_ACCURACY = 1e-12


def by_iteration(tensor: InMemory, mode: int, count: int) -> Spectrum:
    """Locally optimal block iteration: the best of the last two bases and a power step."""
    size = tensor.shape[mode]
    # The seed is fixed: the answer does not depend on it, and its bits should not either.
    search = np.random.default_rng(0).standard_normal((size, count + SPARE))
    vectors: Array = np.empty((size, 0))
    captured = -np.inf
    for _ in range(_MAX_STEPS):
        basis = basis_of(search)
        projected = tensor.project({mode: basis})
        squares, rotation = projected.spectrum(mode, count + SPARE)
        turn = rotation(count + SPARE)
        previous, vectors = vectors, basis @ turn
        total = squares[:count].sum()
        enough = _ACCURACY * (tensor.squared_norm - total) + 8 * EPSILON * total
        if len(squares) == 0 or total - captured <= enough:
            break
        captured = total
        powered = tensor.cross(mode, projected.project({mode: turn / np.sqrt(squares)}))
        search = np.hstack([vectors, powered, previous])
    return Spectrum(squares[:count], lambda wanted: vectors[:, : min(wanted, count)])
