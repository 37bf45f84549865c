"""Bands of uncertainty around the columns of a factor."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Array, Indices
from npqn._fitting.results.base import Decomposition
from npqn._models.cp.components import Components
from npqn.diagnostics._bootstrap import Bootstrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bands(NamedTuple):
    #: For each mode whose factor is drawn, the lower ends and the upper ends, stacked.
    ends: dict[int, Array]
    #: What they are, in words.
    meaning: str


def checked_bands(errors: object, result: Decomposition) -> Bands | None:
    """Turn a user's `errors` into bands around the factors of `result.unscaled()`."""
    if errors is None:
        return None
    if isinstance(errors, Bootstrap):
        lower, upper = (_shaped(each, result) for each in (errors.lower, errors.upper))
        ends = list(map(np.array, zip(lower, upper, strict=True)))
        meaning = f"{100 * errors.level:g}% bootstrap intervals from {errors.n} resamples"
    else:
        spreads = _shaped(errors, result)
        if not all((spread >= 0).all() for spread in spreads):
            raise ValueError("errors must not be negative or NaN")
        pairs = zip(result.factors, spreads, strict=True)
        ends = [np.array([a - 2 * spread, a + 2 * spread]) for a, spread in pairs]
        meaning = "two standard errors to either side"
    scales, curves = result.preparation._scales, result._curves()
    if scales and not isinstance(result, Components):
        raise ValueError(
            f"errors cannot be drawn for a {result._name} model of scaled data, as undoing "
            "the scales mixes its components"
        )
    drawn = {}
    for mode, factor, own in zip(curves, result.factors, ends, strict=True):
        if [curve.values.shape for curve in curves[mode]] != [factor.shape]:
            continue  # PARAFAC2's profiles are not its factor
        if mode in scales:
            rows = scales[mode][:, None] / scales[mode].max()
            norms = np.linalg.norm(factor * rows, axis=0)
            own = own * rows / np.where(norms > 0, norms, 1)
        drawn[mode] = own
    return Bands(drawn, meaning)


def draw_bands(axes: "Axes", lines: Any, ends: Array, order: Indices, apart: bool) -> None:
    """Draw a band for each line, whose rows were drawn in some order.

    The band of an undetermined entry runs off the panel, which keeps its scale.
    """
    low, high = axes.get_ylim()
    span = high - low
    lower, upper = ends[:, order, : len(lines)].clip(low - 2 * span, high + 2 * span)
    for line, below, above in zip(lines, lower.T, upper.T, strict=True):
        x, colour = line.get_xdata(), line.get_color()
        if apart:
            axes.vlines(x, below, above, color=colour, alpha=0.4)
        else:
            axes.fill_between(x, below, above, color=colour, alpha=0.3, lw=0)
    margin = min(float(np.median(upper - lower)) / 2, span)
    bottom = max(min(low, lower.min()), low - margin - span / 4)
    axes.set_ylim(bottom, min(max(high, upper.max()), high + margin + span / 4))


def _shaped(errors: object, result: Decomposition) -> list[NDArray[Any]]:
    given = checks.sequence("errors", errors, "arrays, or the result of bootstrap")
    arrays = [checks.real_array("errors", each) for each in given]
    found, wanted = [a.shape for a in arrays], [a.shape for a in result.factors]
    if found != wanted:
        raise ValueError(f"errors must have the factors' shapes {wanted}, not {found}")
    return arrays
