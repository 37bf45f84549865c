"""Data with gaps, projected on bases to make a small problem that resembles it."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from npqn._core.arrays import Array
from npqn._tensor.costs import affordable
from npqn._tensor.data import Data
from npqn._tensor.gaps.base import Gaps, Model
from npqn._tensor.gaps.dense import DenseGaps
from npqn._tensor.gaps.pattern import Pattern
from npqn._tensor.storage.dense import DenseTensor

# Where more of a pattern's entries are scattered gaps, its core is too noisy to be a guide.
_MOST_SCATTERED = 0.25
# Projecting the modes that share a pattern must shrink the data this much.
_LEAST_SHRINKAGE = 2


def shared_sizes(data: Data, sizes: Mapping[int, int]) -> dict[int, int]:
    """Those of some sizes that are for modes with a pattern, if a core of them pays."""
    gaps, shape = data.gaps, data.tensor.shape
    if gaps is None or gaps.n_scattered > _MOST_SCATTERED * gaps.pattern.count:
        return {}
    shared = {
        n: size for n, size in sizes.items() if n in gaps.pattern.along and size < shape[n]
    }
    shrinkage = math.prod(shape[mode] / size for mode, size in shared.items())
    pays = shrinkage >= _LEAST_SHRINKAGE and affordable(data.tensor, shared)
    return shared if pays and gaps.pattern.across.size > 1 else {}


def kept_pattern(gaps: Gaps, modes: Collection[int]) -> Pattern:
    """Projecting shared modes commutes with a pattern. Any other leaves none of it."""
    if set(modes) <= set(gaps.pattern.along):
        return gaps.pattern
    return Pattern.plain(gaps.pattern.shape)


def is_exact(gaps: Gaps, modes: Collection[int]) -> bool:
    """Whether a core in these modes has the data's objective, and not only its gradient."""
    return not gaps.n_scattered and kept_pattern(gaps, modes) is gaps.pattern


def core_around(data: Data, model: Model, bases: Mapping[int, Array]) -> tuple[Data, float]:
    """The core, and what turns a change in its objective into one in the data's.

    It has the data's gradient at the model, if the bases hold both. Unless it is exact,
    its squared norm is only its own.
    """
    gaps = data.gaps
    assert gaps is not None
    pattern = kept_pattern(gaps, bases)
    tensor = gaps.around(model, pattern).project(bases)
    assert isinstance(tensor, DenseTensor)
    small = pattern.resized({mode: basis.shape[1] for mode, basis in bases.items()})
    weights = small.within([slice(None)] * len(tensor.shape))
    core = Data(tensor, tensor.squared_norm, data.scale)
    if not (weights == 1).all():
        observed = np.broadcast_to(weights > 0, tensor.shape)
        plain = (weights == (weights > 0)).all()
        kept = DenseGaps(tensor, observed, None if plain else weights, small)
        core = Data(kept.weighted, kept.squared_norm, data.scale, kept)
    if is_exact(gaps, bases):
        return Data(core.tensor, data.squared_norm, data.scale, core.gaps), 1.0
    return core, gaps.share_of(pattern)
