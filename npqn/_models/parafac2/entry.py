"""The public entry to the PARAFAC2 decomposition."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from npqn._core.context import call
from npqn._fitting.findings import warn_about
from npqn._fitting.results.calls import keywords, written
from npqn._models.parafac2.inputs import SliceInput
from npqn._models.parafac2.request import Request
from npqn._models.parafac2.result import Parafac2Result
from npqn._solver.methods import Method
from npqn._solver.report import Callback
from npqn.constraints._named import Given
from npqn.kernels._runtime import engine


def parafac2(
    slices: Any,
    rank: int,
    *,
    method: str | Method = "auto",
    init: Any = "auto",
    n_starts: int = 1,
    mask: Any = None,
    nonnegative: bool | Sequence[int | str] = (0,),
    constraints: Given = None,
    ridge: float | Literal["auto"] | None = None,
    tol: float = 1e-7,
    max_iter: int = 1000,
    time_limit: float | None = None,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Parafac2Result:
    """Fit a PARAFAC2 model: as CP, but each slice has profiles of its own.

    Slice k is modelled as ``P[k] @ B @ diag(weights * A[k]) @ C.T``, where ``P[k]`` has
    orthonormal columns. So the profiles may shift, and differ in length, as long as their
    inner products stay the same.

    Parameters
    ----------
    slices : sequence or dict of matrices, or array_like of order 3
        Dense, in memory, with the same columns and at least `rank` rows each. An array is
        cut along its first mode. NaN is missing, and a row without data is left out.
    rank : int
        The number of components.
    init : {"auto", "random", "svd"}, (weights, (A, B, C)[, projections]) or a result
        The start. Projections follow from the rest, and only serve to fill any gaps.
    mask : array_like, or a sequence with one for each slice, optional
        False or 0 marks a missing entry. It takes no weights.
    nonnegative : bool or sequence of int or str
        Of the modes 0 (the slices' weights A) and 2 (the columns C); True means both.
        Without mode 0, each sign in A makes another local minimum.
    constraints : dict, optional
        As for `cp`, for modes 0 and 2.
    ridge : float, "auto" or None
        As for `cp`, on A, B and C.
    method, n_starts, tol, max_iter, time_limit, rng, callback, progress, threads
        As for `cp`.

    Returns
    -------
    Parafac2Result

    Warns
    -----
    ConvergenceWarning
        If the run stops at a limit, or stalls.
    DegeneracyWarning
        As for `cp`; and if there are fewer than four slices, which leave the model open.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> C, A = rng.random((20, 2)), rng.random((6, 2))
    >>> profiles = [np.linalg.qr(rng.normal(size=(10 + k, 2)))[0] for k in range(6)]
    >>> result = npqn.parafac2([P * a @ C.T for P, a in zip(profiles, A)], 2)
    >>> result.converged, result.relative_error < 1e-10
    (True, True)
    """
    given = keywords(parafac2, locals())
    with call(time_limit, rng, progress, threads), engine():
        request = Request(SliceInput(slices, mask), rank, given)
        request.warn_of_data()
        result = request.fit(written(parafac2, rank, given))
    if tol:
        warn_about(result)
    return result
