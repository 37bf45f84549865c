"""The warning about new samples that a model cannot explain."""

from collections.abc import Callable

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._core.warning import warn
from npqn._fitting.results.base import Decomposition
from npqn._fitting.results.new_samples import unexplained, worst_excess


def warn_of_unexplained(
    model: Decomposition,
    mode: int,
    own_sizes: Array,
    sizes: Array,
    errors: Array,
    named: Callable[[Indices], str],
    advice: str = "",
) -> None:
    """Warn of new samples whose relative `errors` are far beyond the model's own.

    `own_sizes` and `sizes` are the root mean squares of its slices, and of those samples.
    """
    if not (largest := own_sizes.max()):
        return
    squares = (own_sizes / largest) ** 2
    residuals = model._of_samples("residuals") if mode == model._sample_mode else None
    usual = min(model.relative_error, 1)
    size = model._expected(largest * np.sqrt(squares.mean()))
    with np.errstate(over="ignore"):
        relative = sizes / size * np.sqrt(1 - usual**2)
    if (far := unexplained(errors, relative, usual, worst_excess(residuals, squares))).size:
        warn(
            f"The model explains {named(far)} of the new data far worse than its own "
            f"data: the relative error is up to {errors[far].max():.2g}, against "
            f"{usual:.2g}. The scores may be wrong there, as they are if a sample "
            f"holds something that the model lacks.{advice}"
        )
