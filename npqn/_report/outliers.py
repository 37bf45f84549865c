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
    #: Its part of the whole sum of squared residuals, or of the whole loss.
    parts: Array

    @property
    def by_error(self) -> Indices:
        """The samples that have data, from the largest relative error down."""
        order = np.argsort(-self.errors, kind="stable")
        return order[~np.isnan(self.errors[order])]

    @property
    def by_size(self) -> Indices:
        """The same samples, from the largest residual down."""
        return self.by_error[np.argsort(-self.parts[self.by_error], kind="stable")]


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
        found = []
        if own:
            found.append(f"its relative error is {own**0.5:.1f} times the median")
        elif large:
            found.append(f"its residual is {large**0.5:.1f} times the median")
        if high:
            found.append(f"its leverage is {high:.1f} times the mean")
        reasons.append(found)
    order = np.lexsort([-np.nan_to_num(shares), -pull, -np.maximum(relative, absolute)])
    sizes = comparison.residuals if comparison.deviances is None else comparison.deviances
    return Standing(np.sqrt(shares), lever, reasons, order, sizes / (sizes.sum() or 1))


def worst_fitted(standing: Standing, count: int, by_loss: bool) -> list[int]:
    """Choose so many samples by their relative error, and perhaps one more by its size.

    A sample of few counts has a large relative error by nature, so a loss goes by size.
    """
    if by_loss:
        return list(map(int, standing.by_size[:count]))
    order = list(map(int, standing.by_error))
    # A strong sample has the largest residual even when it is fitted well.
    poor = order[count : len(order) // 2]
    return order[:count] + [int(index) for index in standing.by_size[:1] if index in poor]


def _excess(sums: Array) -> Array:
    """Each over the median where it stands out, and else 0."""
    logs = np.log(sums)
    if len(known := logs[np.isfinite(logs)]) < _LEAST_SAMPLES:
        return np.zeros(len(sums))
    middle = np.median(known)
    deviation = 1.4826 * np.median(np.abs(known - middle))
    far = logs - middle > max(np.log(FAR), _DEVIATIONS * deviation)
    return np.where(far, np.exp(logs - middle), 0)
