"""Whether a model explains new samples as well as those that it was fitted to.

A faint sample has a large relative error, as it is mostly noise. A strong one has a large
residual, as noise grows with the signal. Only a sample that has both is unexplained.
"""

from typing import NamedTuple

import numpy as np

from npqn._core.arrays import Array, Indices

# An unexplained sample has so many times the usual error, and so many times that of the
# worst of the model's own samples.
_BEYOND_USUAL, _BEYOND_WORST = 4, 2.5
# A relative error below this is no concern, however exact the model's own fit was.
_NEGLIGIBLE = 0.01


class Transformed(NamedTuple):
    scores: Array
    #: Each sample's relative error, with any extra components.
    errors: Array


def relative_errors(residuals: Array, squares: Array) -> Array:
    """From each sample's sums of squares. A sample of zeros has no error."""
    ratios = np.divide(residuals, squares, np.zeros(len(squares)), where=squares > 0)
    errors: Array = np.sqrt(ratios)
    return errors


def unexplained(errors: Array, sizes: Array, usual: float, worst: float) -> Indices:
    """Return the samples that a model cannot explain.

    Parameters
    ----------
    errors : ndarray
        Their relative errors.
    sizes : ndarray
        Their root mean squares, as multiples of that of the model's own data.
    usual : float
        The model's relative error.
    worst : float
        The `worst_excess` of its own samples.
    """
    most = usual * max(_BEYOND_USUAL, _BEYOND_WORST * worst)
    return np.flatnonzero((errors * np.minimum(sizes, 1) > most) & (errors > _NEGLIGIBLE))


def worst_excess(residuals: Array | None, squares: Array) -> float:
    """Return the largest error of a model's own samples, as a multiple of the usual one.

    It takes each sample's sums of squares of the residual and of the model, in any units.
    """
    if residuals is None or not (0 < residuals.sum() < np.inf and squares.any()):
        return 1.0
    expected = np.maximum(squares / squares.mean(), 1)
    return float(np.sqrt(residuals / residuals.mean() / expected).max())
