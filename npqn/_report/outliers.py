"""The samples that stand out from the rest."""

from typing import NamedTuple

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._fitting.results.comparison import Comparison, leverages

#: A sum of squared residuals stands out at this many times the median,
FAR = 4
# if its logarithm also lies so many robust deviations above theirs (Iglewicz and Hoaglin).
_DEVIATIONS = 3.5
#: A leverage stands out at this many times the mean.
LEVERED = 3
_LEAST_SAMPLES = 5
# A relative residual below this is rounding.
_EXACT = 1e-12


class Standing(NamedTuple):
    """An entry for each sample."""

    errors: Array  # relative; NaN where it has no data
    leverages: Array | None
    reasons: list[list[str]]
    #: Those that stand out come first, and then the worst fitted.
    order: Indices


def standing(comparison: Comparison, scores: Array | None) -> Standing:
    squares, residuals = comparison.squares, comparison.residuals
    shares = np.divide(residuals, squares, np.full(len(squares), np.nan), where=squares > 0)
    residuals = np.where(shares > _EXACT, residuals, np.nan)
    relative = _excess(np.maximum(shares, _EXACT))
    # A strong sample has large residuals, and is none the worse for that.
    absolute = _excess(residuals) * (
        shares > np.median(shares[squares > 0] if squares.any() else 0)
    )
    if comparison.deviances is not None:  # which allow for the noise of few counts
        relative = np.zeros(len(squares))
        absolute = _excess(np.where(comparison.deviances > 0, comparison.deviances, np.nan))
    lever = None if scores is None else leverages(scores)
    pull = np.zeros(len(squares))
    if lever is not None and len(lever) >= _LEAST_SAMPLES and lever.any():
        pull = np.where(lever > LEVERED * lever.mean(), lever / lever.mean(), 0)
    reasons = []
    for own, large, high in zip(relative, absolute, pull, strict=True):
        found = [f"its relative error is {own**0.5:.1f} times the median"] * bool(own)
        found += [f"its residual is {large**0.5:.1f} times the median"] * bool(
            large and not own
        )
        reasons.append(found + [f"its leverage is {high:.1f} times the mean"] * bool(high))
    order = np.lexsort([-np.nan_to_num(shares), -pull, -np.maximum(relative, absolute)])
    return Standing(np.sqrt(shares), lever, reasons, order)


def _excess(sums: Array) -> Array:
    """Each over the median where it stands out, and else 0."""
    logs = np.log(sums)
    if len(known := logs[np.isfinite(logs)]) < _LEAST_SAMPLES:
        return np.zeros(len(sums))
    middle = np.median(known)
    deviation = 1.4826 * np.median(np.abs(known - middle))
    far = logs - middle > max(np.log(FAR), _DEVIATIONS * deviation)
    return np.where(far, np.exp(logs - middle), 0)
