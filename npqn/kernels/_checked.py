"""The public kernels: arguments are checked here, before compiled code sees them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from npqn._core import checks
from npqn._core.arrays import Array, Floats, factor_layout
from npqn.kernels import _dense
from npqn.kernels._parallel import fill_khatri_rao
from npqn.kernels._runtime import chosen_isa, engine

_MAX_ORDER = 64


def _operand(name: str, value: object) -> Floats:
    if np.ma.is_masked(value):
        raise TypeError(f"{name} has masked entries, which a kernel cannot skip: fill them")
    array = checks.real_array(name, value)
    if array.size == 0:
        raise ValueError(f"{name} must not be empty, but has shape {array.shape}")
    return _dense.readable(array)


def _tensor(X: ArrayLike) -> Floats:
    data = _operand("X", X)
    if data.ndim < 2:
        raise ValueError(f"X must have at least 2 modes, but has shape {data.shape}")
    return data


def _matrix(name: str, value: object) -> Array:
    matrix = _operand(name, value)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
    return matrix.astype(np.float64, copy=False)


def _common_rank(name: str, matrices: Sequence[Array]) -> int:
    widths = [matrix.shape[1] for matrix in matrices]
    if len(set(widths)) > 1:
        raise ValueError(f"{name} must have equally many columns, not {widths}")
    return int(widths[0])


def mttkrp(X: ArrayLike, factors: Sequence[ArrayLike | None], mode: int) -> Array:
    """Multiply an unfolding by the Khatri-Rao product of the other modes' factors.

    Parameters
    ----------
    X : array_like
        A real tensor of order 2 or more.
    factors : sequence of array_like
        A matrix of shape ``(X.shape[n], rank)`` for each mode ``n``. That of `mode`
        is ignored, and may be None.
    mode : int
        The mode that is left.

    Returns
    -------
    ndarray of shape ``(X.shape[mode], rank)``

    Examples
    --------
    >>> X = np.arange(8.0).reshape(2, 2, 2)
    >>> npqn.kernels.mttkrp(X, [np.ones((2, 1))] * 3, 0)
    array([[ 6.],
           [22.]])
    """
    data = _tensor(X)
    mode = checks.mode("mode", mode, data.ndim)
    given = checks.sequence("factors", factors, "matrices")
    if len(given) != data.ndim:
        raise ValueError(
            f"factors must hold a matrix for each of X's {data.ndim} modes, "
            f"not {len(given)}"
        )
    others = {n: _matrix(f"factors[{n}]", a) for n, a in enumerate(given) if n != mode}
    rank = _common_rank("factors", list(others.values()))
    layout = factor_layout(data.shape, rank)
    packed = np.zeros(layout.size)
    for n, matrix in others.items():
        if len(matrix) != data.shape[n]:
            raise ValueError(
                f"factors[{n}] must have {data.shape[n]} rows, the length of X's "
                f"mode {n}, not {len(matrix)}"
            )
        layout.view(packed, n)[...] = matrix
    out = np.empty(layout.size)
    with engine() as running:
        _dense.dimension_tree(data, rank, running).mttkrp(packed, mode, out)
    return layout.view(out, mode).copy()


def khatri_rao(matrices: Sequence[ArrayLike]) -> Array:
    """Form the column-wise Kronecker product; the first matrix varies slowest.

    Parameters
    ----------
    matrices : sequence of array_like
        One or more matrices with equally many columns.

    Returns
    -------
    ndarray
        It has the product of their numbers of rows.

    Examples
    --------
    >>> npqn.kernels.khatri_rao([[[1], [10]], [[2], [3]]]).ravel()
    array([ 2.,  3., 20., 30.])
    """
    given = checks.sequence("matrices", matrices, "matrices")
    if not 1 <= len(given) <= _MAX_ORDER:
        raise ValueError(f"matrices must hold 1 to {_MAX_ORDER} matrices, not {len(given)}")
    checked = [_matrix(f"matrices[{n}]", matrix) for n, matrix in enumerate(given)]
    rank = _common_rank("matrices", checked)
    shape = tuple(len(matrix) for matrix in checked)
    out = np.empty((math.prod(shape), rank), order="F")
    fill_khatri_rao(factor_layout(shape, rank).pack(checked), shape, out, chosen_isa())
    return out


def ttm(X: ArrayLike, matrix: ArrayLike, mode: int) -> Array:
    """Multiply every fibre along one mode by a matrix.

    Parameters
    ----------
    X : array_like
        A real tensor of order 2 or more.
    matrix : array_like of shape ``(new_size, X.shape[mode])``
    mode : int

    Returns
    -------
    ndarray
        Shaped as `X`, but with ``new_size`` entries along `mode`.

    Examples
    --------
    >>> npqn.kernels.ttm(np.ones((2, 3, 4)), np.ones((5, 3)), 1).shape
    (2, 5, 4)
    """
    data = _tensor(X)
    mode = checks.mode("mode", mode, data.ndim)
    checked = _matrix("matrix", matrix)
    if checked.shape[1] != data.shape[mode]:
        raise ValueError(
            f"matrix must have {data.shape[mode]} columns, the length of X's mode {mode}, "
            f"but has shape {checked.shape}"
        )
    with engine() as running:
        return _dense.ttm(data, checked, mode, running)
