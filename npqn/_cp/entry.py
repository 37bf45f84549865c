"""The public entry to the CP decomposition."""

from typing import Any

import numpy as np

from npqn import _checks
from npqn._arrays import Array
from npqn._cp.expansion import automatic
from npqn._cp.model import canonical
from npqn._cp.problem import CPProblem
from npqn._cp.race import raced_start
from npqn._cp.result import CPResult
from npqn._cp.starts import given_start, random_start, svd_start, workable
from npqn._fitting.fit import Options, fit, warn_about
from npqn._solver.methods import Method
from npqn._solver.report import Callback
from npqn._solver.stopping import Limits
from npqn._tensor.intake import as_data
from npqn.kernels._runtime import engine


def cp(
    X: Any,
    rank: int,
    *,
    method: str | Method = "auto",
    sweep: str = "forward",
    init: Any = "auto",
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
        Real data of order 2 or more. It is never changed.
    rank : int
        The number of components.
    method : str or method object
        "auto" is the fastest robust choice. A named method, such as "lbfgs-tp", "als"
        or ``npqn.LBFGS("lp", memory=2)``, is that algorithm on the full problem.
    sweep : {"forward", "symmetric"}
        Whether ALS visits the modes in order, or there and back.
    init : {"auto", "random", "svd"}, list of arrays, (weights, factors) or CPResult
        The start.
    tol : float
        A bound on the stationarity: the cosine between the residual and the changes
        that one factor can make. 0 runs to a limit, without a warning.
    max_iter : int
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
    limits = Limits.checked(tol, max_iter, time_limit)
    options = Options.checked(method, sweep, limits, rng, callback, progress)
    rank = _checks.integer("rank", rank)
    with engine(threads) as running:
        problem = CPProblem(as_data(X, running), rank, options.sweep)
        start = _first_start(problem, init, options)
        fitted = fit(problem, start, options.method or automatic(problem, limits), options)
    weights, factors = canonical(problem.layout.unpack(fitted.run.point.x))
    result = CPResult(
        weights=weights * problem.data.scale, factors=factors, **fitted.summary()
    )
    warn_about(result, options)
    return result


def _first_start(problem: CPProblem, init: object, options: Options) -> Array:
    if not isinstance(init, str):
        given = given_start(problem, init)
        return workable(problem, given, options.rng) if options.limits.max_iter else given
    if _checks.choice("init", init, ("auto", "random", "svd")) == "auto":
        return raced_start(problem, options.rng, options.limits)
    return (random_start if init == "random" else svd_start)(problem, options.rng)
