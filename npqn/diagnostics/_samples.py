"""Measures of each sample."""

from typing import Any

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.warning import warn
from npqn._fitting.inputs import Input
from npqn._fitting.results.base import Decomposition
from npqn._fitting.results.comparison import leverages
from npqn._models.cp.model import peaks, with_unit_columns
from npqn._models.cp.transform import slice_residuals
from npqn._models.parafac2.result import Parafac2Result
from npqn.diagnostics._factors import unit_model
from npqn.diagnostics._pairing import arranged_as
from npqn.kernels._runtime import engine


def leverage(model: Any, mode: int | str = 0) -> Array:
    """How much each slice along a mode determines the model, from 0 to 1.

    The leverages add up to the rank. A slice near 1 has a component nearly to itself,
    and may be an outlier.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((10, 11, 12), 3, 0.5)
    >>> round(float(npqn.diagnostics.leverage(npqn.cp(X, 3)).sum()), 6)
    3.0
    """
    weights, units = unit_model("model", model)
    mode = checks.mode("mode", mode, len(units), getattr(model, "dims", None))
    return leverages(units[mode] * (weights > 0))


def residual_sums(X: Any, model: Any, mode: int | str = 0, mask: Any = None) -> Array:
    """Each slice's sum of squared residuals, over its observed entries.

    Parameters
    ----------
    X : array_like
        The data, in any storage that `npqn.cp` takes.
    model : CP model
    mode : int or str
        A mode of `X`.
    mask : array_like, optional
        The one that the model was fitted with. Its weights count.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((10, 11, 12), 3, 0.5)
    >>> model = npqn.cp(X, 3)
    >>> X[4, 0, 0] += 2
    >>> npqn.diagnostics.residual_sums(X, model).round(6)[3:6]
    array([0., 4., 0.])
    """
    if isinstance(model, Parafac2Result):
        _along_slices(model, mode)
        found = model._compared(X, mask)
        return found.residuals * found.scale * found.scale
    given = Input(X, mask, model)
    mode = given.mode("mode", mode)
    weights, units = with_unit_columns(*arranged_as(given, model)[:2])
    with engine():
        data = given.data()
        sums: Array = data.unscaled(slice_residuals(data, weights, units, mode))
    return sums


def peak_scores(model: Any, mode: int | str = 0) -> Array:
    """Each component's largest value in each sample: fluorescence's Fmax.

    Unlike scores, these are in the data's unit. The largest is that by magnitude, and
    keeps its sign.

    Warns
    -----
    UserWarning
        If the data was scaled before the fit. Those of ``model.unscaled()`` are in the
        measured unit.

    Examples
    --------
    >>> npqn.diagnostics.peak_scores([[[1], [2]], [[3], [1]], [[1], [5]]])
    array([[15.],
           [30.]])
    """
    if isinstance(model, Decomposition) and model.preparation._scales:
        warn(
            "The data was scaled before the fit, so these peak scores are not in the "
            "measured unit. For that, use peak_scores(model.unscaled())."
        )
    if isinstance(model, Parafac2Result):
        _along_slices(model, mode)
        return model.factors[0] * model._peaks()
    weights, units = unit_model("model", model)
    mode = checks.mode("mode", mode, len(units), getattr(model, "dims", None))
    heights: Array = units[mode] * peaks(weights, units, mode)
    return heights


def _along_slices(model: Parafac2Result, mode: int | str) -> None:
    if checks.mode("mode", mode, 3, model.dims):
        raise ValueError(f"for PARAFAC2, mode must be that of the slices, not {mode!r}")
