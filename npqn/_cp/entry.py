"""The public entry to the CP decomposition."""

from typing import Any

import numpy as np

from npqn import _checks
from npqn._cp.model import canonical
from npqn._cp.problem import CPProblem
from npqn._cp.result import CPResult
from npqn._cp.starts import first_start
from npqn._fitting.fit import Options, fit, warn_about
from npqn._solver.line_search import ModBT
from npqn._solver.methods import LBFGS, Method
from npqn._solver.report import Callback
from npqn._solver.stopping import Limits
from npqn._tensor.intake import as_data
from npqn.kernels._runtime import engine

_AUTO = LBFGS(line_search=ModBT(fallback=1.0))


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
        start = first_start(problem, init, options.rng)
        fitted = fit(problem, start, options.method or _AUTO, options)
    weights, factors = canonical(problem.layout.unpack(fitted.run.point.x))
    result = CPResult(
        weights=weights * problem.data.scale, factors=factors, **fitted.summary()
    )
    warn_about(result, options)
    return result
