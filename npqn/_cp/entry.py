"""The public entry to the CP decomposition."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from npqn import _checks
from npqn._arrays import Array
from npqn._cp.constraints import Constraints, checked_ridge
from npqn._cp.degeneracy import explained
from npqn._cp.model import as_model, canonical
from npqn._cp.problem import CPProblem, cp_problem
from npqn._cp.result import CPResult
from npqn._cp.runs import SharedInput, fit_starts, with_noise_ridge
from npqn._cp.uncertainty import Uncertainty
from npqn._fitting.fit import Fit, Options, warn_about
from npqn._fitting.inputs import Input
from npqn._fitting.matching import Match, match
from npqn._fitting.open_entries import OpenEntries, about_open
from npqn._fitting.results.calls import keywords, written
from npqn._io.labeled import sample_mode
from npqn._solver.methods import Method
from npqn._solver.report import Callback
from npqn._solver.stopping import Limits
from npqn.kernels._runtime import engine
from npqn.kernels._serial import Contracted

STARTS = ("auto", "random", "svd")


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
    ridge: float | Literal["auto"] = 0.0,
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
    mask : array_like, optional
        It broadcasts to `X`. False or 0 marks a missing entry, and a positive number
        weights that entry's squared residual.
    nonnegative : bool or sequence of int or str
        Whether the factors are non-negative, or the modes whose factors are: their
        numbers, or their names in labelled data.
    fixed : sequence of int or str
        Modes whose columns keep the directions that `init` gives them.
    ridge : float or "auto"
        Adds ``ridge / 2`` times the squared norms of the factors to the objective,
        with each component's weight shared equally among the modes. "auto" sets it at
        the level of the noise, which settles what gaps leave open and bounds a
        degenerate fit.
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
        If it stops because components diverge, the model lies mostly in the gaps, or
        they leave entries of its factors open.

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
    call = written(cp, rank, keywords(cp, locals()))
    limits = Limits.checked(tol, max_iter, time_limit)
    options = Options.checked(method, sweep, n_starts, limits, rng, callback, progress)
    rank = _checks.integer("rank", rank)
    start = (
        _checks.choice("init", init, STARTS)
        if isinstance(init, str)
        else as_model("init", init)
    )
    number = checked_ridge(ridge)
    X = X if isinstance(X, SharedInput) else SharedInput(X, mask, rank)
    given, found = None, match(X, init, len(X.shape))
    if not isinstance(start, str):
        given = _matching(start[1], found, X.shape, rank)
        start = start[0], given
    constraints = Constraints.checked(
        nonnegative, fixed, number or 0, len(X.shape), X.dims, given
    )
    # Where it is not fixed it is only a start, which may well come from other samples.
    movable = [own for mode, own in enumerate(found.modes) if mode not in constraints.fixed]
    found.warn("X", "init", ignored=movable)
    with engine(threads) as running:
        compression = X.compression(running, options.rng)
        problem = cp_problem(compression.data, rank, options.sweep, constraints)
        X.warn_of_slices(problem.data, set(problem.modes) - set(constraints.fixed), rank)
        if number is None:
            problem = with_noise_ridge(problem, start, options)
        fitted = fit_starts(problem, compression, start, options)
        squared_residual = fitted.relative_error**2 * problem.squared_norm
        unsettled = list(Uncertainty(fitted.run.point, squared_residual).open_entries())
        kept = {}
        if problem.data.tensor.in_memory is not None:  # where a pass costs little
            sums = problem.slice_residuals(fitted.run.point, sample_mode(X.dims))
            kept["residuals"] = problem.data.unscaled(sums)
    result = _result(problem, fitted, unsettled, X, _call=call, _kept=kept or None)
    warn_about(result, options, fitted.lies_in_gaps or bool(unsettled))
    return result


def _matching(
    factors: list[Array], labels: Match, shape: tuple[int, ...], rank: int
) -> list[Array]:
    factors = labels.factors(factors) if len(factors) == len(shape) else factors
    found, wanted = [a.shape for a in factors], [(size, rank) for size in shape]
    if found != wanted:
        raise ValueError(
            f"init's factors must have shapes {wanted} to match X and "
            f"rank={rank}, not {found}"
        )
    return factors


def _result(
    problem: CPProblem,
    fitted: Fit[Contracted],
    unsettled: list[OpenEntries],
    X: Input,
    **more: Any,
) -> CPResult:
    constraints, run, summary = problem.constraints, fitted.run, fitted.summary()
    weights, factors, order = canonical(problem.layout.unpack(run.point.x), constraints)
    summary["message"] = explained(run.message, run.status, factors, fitted.lies_in_gaps)
    if unsettled:
        places = order.tolist()
        renumbered = (e._replace(component=places.index(e.component)) for e in unsettled)
        summary["message"] += " " + about_open(renumbered, X, "ridge='auto'")
    if constraints.any and fitted.relative_error > 1 - 1e-12:
        summary["message"] += " The model is zero: check nonnegative, or lower ridge."
    return CPResult(
        weights=weights * problem.data.scale,
        factors=factors,
        nonnegative=constraints.nonnegative,
        fixed=tuple(constraints.fixed),
        ridge=constraints.ridge,
        dims=X.dims,
        labels=X.labels,
        **more,
        **summary,
    )
