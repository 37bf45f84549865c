"""The standard errors of a CP model's factors."""

from typing import Any

import numpy as np

from npqn._core.arrays import Array
from npqn._fitting.inputs import Input
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.model import balanced, with_unit_columns
from npqn._models.cp.problem import cp_problem
from npqn._models.cp.uncertainty import Uncertainty
from npqn._solver.problem import Point
from npqn.diagnostics._consistency import require_squares
from npqn.diagnostics._pairing import arranged_as
from npqn.kernels._runtime import engine


def standard_errors(X: Any, model: Any, mask: Any = None) -> list[Array]:
    """The standard error of each entry of a CP model's factors.

    Each is that of a linear regression, with the other modes held fixed, so it is a
    lower bound. The noise is taken to be independent, with the variance that the
    residual shows. A result's ridge counts as a prior, and bounds are ignored.

    Parameters
    ----------
    X : array_like
        The data, in any storage that `npqn.cp` takes.
    model : CP model
    mask : array_like, optional
        The one that the model was fitted with.

    Returns
    -------
    list of ndarray
        Shaped like the factors, and on their scale. An entry that the data leaves open
        has an error as large as its whole column, or larger; a component without weight
        has infinite ones.

    Examples
    --------
    >>> X = npqn.datasets.add_noise(npqn.datasets.collinear_tensor((10, 11, 12), 3, 0.5), 1)
    >>> errors = npqn.diagnostics.standard_errors(X, npqn.cp(X, 3))
    >>> errors[1].shape, bool(errors[1].max() < 0.02)
    ((11, 3), True)
    """
    require_squares("standard_errors", model)
    X = Input(X, mask, model)
    weights, factors, found = arranged_as(X, model)
    weights, units = with_unit_columns(weights, factors)
    shapes = getattr(model, "constraints", {}).items()
    stiff = {found.modes.index(n): [c for c in own if c._stiffness] for n, own in shapes}
    stiff = {mode: own for mode, own in stiff.items() if own}
    ridge = getattr(model, "ridge", 0.0)
    constraints = Constraints(ridge=ridge, shapes=stiff).for_data(0, X.shape)
    with engine():
        problem = cp_problem(X.data(), len(weights), "forward", constraints)
        sizes = weights / problem.data.scale
        point = Point(problem, problem.layout.pack(balanced(sizes, units)))
        uncertainty = Uncertainty(point, problem.exact_squared_residual(point))
        errors: list[Array] = [np.empty(0)] * len(factors)
        for mode, factor in enumerate(factors):
            own = errors[found.modes[mode]] = np.empty(factor.shape)
            scales = np.linalg.norm(factor, axis=0)
            own[found.rows[mode]] = uncertainty.standard_errors(mode) * np.where(
                scales, scales, 1
            )
    return errors
