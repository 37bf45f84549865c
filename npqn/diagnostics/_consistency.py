"""Bro and Kiers's core consistency (J. Chemometrics 17, 2003, 274-286)."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from npqn._core import checks
from npqn._core.arrays import Array, is_matrix
from npqn._core.warning import warn
from npqn._fitting.inputs import Input
from npqn._models.cp.model import balanced, with_unit_columns
from npqn._models.parafac2.result import Parafac2Result
from npqn._tensor.data import Data
from npqn._tensor.gaps.base import Gaps
from npqn.diagnostics._pairing import arranged_as
from npqn.kernels._runtime import engine
from npqn.losses import Squared

_LARGEST_CORE = 1 << 26
# With gaps, the core's entries are coupled by a dense matrix.
_LARGEST_COUPLED_CORE = 4096
# It keeps the entries of the core that the data leaves open at zero.
_DAMPING = 1e-13


class CoreTooLargeError(ValueError):
    pass


def require_squares(name: str, model: Any) -> None:
    if not (loss := getattr(model, "loss", Squared()))._least_squares:
        raise ValueError(f"{name} is for least squares, not loss={loss._name!r}")


def core_consistency(
    X: Any, model: Any, *, mask: Any = None, convention: str = "tlviz"
) -> float:
    """Measure how trilinear the data is in a CP model's factors (CORCONDIA).

    It compares the best Tucker core for those factors with the CP model's own, which is
    diagonal. Near 100 they agree. Below about 50 there are too many components, or CP does
    not suit the data.

    Parameters
    ----------
    X : array_like
        The data. The core is fitted to its observed entries.
    model : CP model, or a result of `parafac2`
        The second is judged on its projected slices, with its own values in the gaps.
    mask : array_like, optional
        The one that the model was fitted with.
    convention : {"tlviz", "nway"}
        "tlviz" puts the weights in the first mode, so it depends on the order of the modes,
        and divides the squared difference of the cores by the rank. "nway", as in the N-way
        Toolbox and drEEM, shares the weights equally among the modes, and divides by the
        fitted core's own sum of squares. They agree near 100, and differ widely below 50.

    Returns
    -------
    float
        In percent: at most 100, and without a lower bound.

    Warns
    -----
    UserWarning
        For a matrix, whose core consistency is near 100 at any rank.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((10, 11, 12), 3, 0.5)
    >>> round(npqn.diagnostics.core_consistency(X, npqn.cp(X, 3)))
    100
    """
    checks.choice("convention", convention, _CONVENTIONS)
    require_squares("core_consistency", model)
    if isinstance(model, Parafac2Result):
        X, mask, model = model._projected(X, mask), None, model[:2]
    X = Input(X, mask, model)
    weights, factors, _ = arranged_as(X, model)
    with engine():
        consistency = _CONVENTIONS[convention](X.data(), weights, factors)
    if is_matrix(X.shape):
        warn(
            "Core consistency is no evidence for the model of a matrix: it is near 100 at "
            "any rank. Compare ranks with npqn.scan_ranks instead."
        )
    return consistency


def tlviz_consistency(data: Data, weights: Array | None, factors: list[Array]) -> float:
    """Return the core consistency with the weights in the first mode."""
    first = factors[0] * ((1 if weights is None else weights) / data.scale)
    return _percent(_best_core(data, [first, *factors[1:]]))


def _nway_consistency(data: Data, weights: Array | None, factors: list[Array]) -> float:
    """Return the core consistency with equal shares of the weights in all modes."""
    weights, units = with_unit_columns(weights, factors)
    core = _best_core(data, balanced(weights / data.scale, units))
    squares = float(np.sum(core * core))
    return 100 * (1 - _distance_from_diagonal(core) / squares) if squares else 0.0


def least_consistency(data: Data, weights: Array, units: list[Array]) -> float:
    """Return the lowest `tlviz_consistency` in any order of the modes."""
    core = _best_core(data, [unit * (weights > 0) for unit in units])
    sizes = np.where(weights > 0, weights / data.scale, 1)
    return min(_percent(np.moveaxis(core, mode, -1) / sizes) for mode in range(core.ndim))


_CONVENTIONS = {"tlviz": tlviz_consistency, "nway": _nway_consistency}


def _percent(core: Array) -> float:
    return 100 * (1 - _distance_from_diagonal(core) / len(core))


def _distance_from_diagonal(core: Array) -> float:
    """Return the squared distance from the core that has ones on its diagonal."""
    difference = core.copy()
    difference[(np.arange(len(core)),) * core.ndim] -= 1
    return float(np.sum(difference * difference))


def _best_core(data: Data, factors: list[Array]) -> Array:
    """Return the least-squares Tucker core for some factors."""
    rank, order = factors[0].shape[1], len(factors)
    if rank**order > (most := _LARGEST_COUPLED_CORE if data.gaps else _LARGEST_CORE):
        raise CoreTooLargeError(
            f"at rank {rank} the core has {rank**order} entries, but for this data it "
            f"may have at most {most}"
        )
    bases = {n: scipy.linalg.orth(factor) for n, factor in enumerate(factors)}
    if not all(basis.size for basis in bases.values()):
        return np.zeros((rank,) * order)  # as the model is zero
    core: Array = data.tensor.project(bases).values.astype(np.float64)
    if data.gaps is not None:
        core = _over_observed(core, bases, data.gaps)
    for mode, basis in bases.items():
        core = np.tensordot(core, np.linalg.pinv(basis.T @ factors[mode]), (0, 1))
    return core


def _over_observed(projected: Array, bases: dict[int, Array], gaps: Gaps) -> Array:
    """The normal matrix is the weights, projected on the products of pairs of columns."""
    pairs = {n: (u[:, :, None] * u[:, None]).reshape(len(u), -1) for n, u in bases.items()}
    order, size = projected.ndim, math.prod(projected.shape)
    normal: Any = gaps.weights.project(pairs).values.reshape(np.repeat(projected.shape, 2))
    normal = normal.transpose([*range(0, 2 * order, 2), *range(1, 2 * order, 2)])
    normal = normal.reshape(size, size)
    damped = normal + _DAMPING * gaps.mean_weight * np.eye(size)
    core: Array = np.linalg.solve(damped, projected.ravel()).reshape(projected.shape)
    return core
