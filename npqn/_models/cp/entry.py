"""The public entry to the CP decomposition."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from npqn._core.context import call
from npqn._fitting.findings import warn_about
from npqn._fitting.results.calls import keywords, written
from npqn._models.cp.request import Request
from npqn._models.cp.result import CPResult
from npqn._models.cp.runs import SharedInput
from npqn._solver.methods import Method
from npqn._solver.report import Callback
from npqn.constraints._named import Given
from npqn.kernels._runtime import engine
from npqn.losses._base import Loss


def cp(
    X: Any,
    rank: int,
    *,
    method: str | Method = "auto",
    sweep: str = "forward",
    init: Any = "auto",
    n_starts: int = 1,
    mask: Any = None,
    nonnegative: bool | Sequence[int | str] = False,
    fixed: Sequence[int | str] = (),
    ridge: float | Literal["auto"] | None = None,
    constraints: Given = None,
    loss: str | Loss = "squared",
    tol: float = 1e-7,
    max_iter: int = 1000,
    time_limit: float | None = None,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> CPResult:
    """Fit a CP (PARAFAC) model: a sum of `rank` outer products.

    Parameters
    ----------
    X : array_like
        Real data of order 2 or more: an array, labelled, masked, sparse, on disk or
        on Dask. NaN is missing. It is never changed.
    rank : int
        The number of components.
    method : str or method object
        "auto" is the fastest robust choice. A named method, such as "lbfgs-tp", "als"
        or ``npqn.LBFGS("lp", memory=2)``, is that algorithm on the full problem.
    sweep : {"forward", "symmetric"}
        Whether ALS visits the modes in order, or there and back.
    init : {"auto", "random", "svd"}, list of arrays, (weights, factors) or CPResult
        The start.
    n_starts : int
        Independent starts, of which the lowest objective wins. The first is `init`,
        and the others are random.
    mask : array_like or "listed", optional
        It broadcasts to `X`. False or 0 marks a missing entry, and a positive number
        weights that entry's loss. "listed" is for sparse data: what it does not
        list is missing, and a listed 0 is a measurement.
    nonnegative : bool or sequence of int or str
        Whether the factors are non-negative, or the modes whose factors are: their
        numbers, or their names in labelled data.
    fixed : sequence of int or str
        Modes whose columns keep the directions that `init` gives them.
    ridge : float, "auto" or None
        Adds ``ridge / 2`` times the squared norms of the factors to the objective,
        with each component's weight shared equally among the modes. "auto" sets it at
        the level of the noise, which settles what gaps leave open. With None there is
        no ridge, unless components diverge: the fit then goes on under a light one, and
        is still called degenerate. 0 never adds any.
    constraints : dict, optional
        From a mode to one of `npqn.constraints`, or a list of them: ``{1: "unimodal",
        2: [Smooth(10), "nonnegative"]}``, say.
    loss : str or object of `npqn.losses`
        "squared" is for measurements, "poisson" for counts, and "huber" for data with
        outliers. Only the first and the last can have ``ridge="auto"``.
    tol : float
        A bound on the stationarity: the cosine between the residual and the changes
        that one factor can make. 0 runs to a limit, without a warning.
    max_iter : int
        For each start.
    time_limit : float, optional
        Seconds for the whole call.
    rng : int, numpy.random.Generator or None
        The source of random starts. The default repeats; None does not.
    callback : callable, optional
        Called with a `State` after each iteration. A true return stops the run.
    progress : bool
        Whether to show a progress bar.
    threads : int, optional
        By default as many as ``OMP_NUM_THREADS``, threadpoolctl and the CPUs allow.

    Returns
    -------
    CPResult

    Warns
    -----
    ConvergenceWarning
        If the run stops at a limit, or stalls.
    DegeneracyWarning
        If it stops because components diverge, the model lies mostly in the gaps, they
        leave entries of its factors open, a penalty leaves a component no weight, or
        starts reach one error with different factors. ``result.findings`` tells which.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((20, 30, 40), rank=3)
    >>> result = npqn.cp(X, 3)
    >>> result.converged, result.relative_error < 1e-9
    (True, True)
    >>> weights, factors = result
    >>> [factor.shape for factor in factors]
    [(20, 3), (30, 3), (40, 3)]
    """
    given = keywords(cp, locals())
    with call(time_limit, rng, progress, threads), engine():
        request = Request(SharedInput(X, mask, rank), rank, given)
        request.warn_of_data()
        result = request.fit(written(cp, rank, given))
    if tol:
        warn_about(result)
    return result
