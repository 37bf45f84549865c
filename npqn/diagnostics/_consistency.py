"""Bro and Kiers's core consistency (J. Chemometrics 17, 2003, 274-286)."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from npqn._core.arrays import Array
from npqn._fitting.inputs import Input
from npqn._parafac2.result import Parafac2Result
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
    if (loss := getattr(model, "loss", Squared())) != Squared():
        raise ValueError(f"{name} is for least squares, not loss={loss._name!r}")


def core_consistency(X: Any, model: Any, *, mask: Any = None) -> float:
    """How nearly the best Tucker core for a CP model's factors is the CP model's own.

    Near 100 the data is trilinear in those factors. Below about 50 there are too many
    components, or CP does not suit the data. The weights are put in the first mode.

    Parameters
    ----------
    X : array_like
        The data. The core is fitted to its observed entries.
    model : CP model, or a result of `parafac2`
        The second is judged on its projected slices, with its own values in the gaps.
    mask : array_like, optional
        The one that the model was fitted with.

    Returns
    -------
    float
        In percent: at most 100, and without a lower bound.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((10, 11, 12), 3, 0.5)
    >>> round(npqn.diagnostics.core_consistency(X, npqn.cp(X, 3)))
    100
    """
    require_squares("core_consistency", model)
    if isinstance(model, Parafac2Result):
        X, mask, model = model._projected(X, mask), None, model[:2]
    X = Input(X, mask, model)
    weights, factors, _ = arranged_as(X, model)
    with engine():
        return consistency_of(X.data(), weights, factors)


def consistency_of(data: Data, weights: Array | None, factors: list[Array]) -> float:
    rank, order = factors[0].shape[1], len(factors)
    if rank**order > (most := _LARGEST_COUPLED_CORE if data.gaps else _LARGEST_CORE):
        raise CoreTooLargeError(
            f"at rank {rank} the core has {rank**order} entries, but for this data it "
            f"may have at most {most}"
        )
    factors = [
        factors[0] * ((1 if weights is None else weights) / data.scale),
        *factors[1:],
    ]
    bases = {n: scipy.linalg.orth(factor) for n, factor in enumerate(factors)}
    if not all(basis.size for basis in bases.values()):
        return 0.0  # the model is zero, and so is its core
    core: Array = data.tensor.project(bases).values.astype(np.float64)
    if data.gaps is not None:
        core = _over_observed(core, bases, data.gaps)
    for mode, basis in bases.items():
        core = np.tensordot(core, np.linalg.pinv(basis.T @ factors[mode]), (0, 1))
    core[(np.arange(rank),) * order] -= 1
    return float(100 * (1 - np.sum(core * core) / rank))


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
