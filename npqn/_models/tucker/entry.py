"""The public entries to the Tucker decomposition."""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from npqn._core import checks
from npqn._core.context import call
from npqn._core.findings import Finding
from npqn._fitting.findings import of_run, summary, warn_about
from npqn._fitting.fit import Fit, Options, fit
from npqn._fitting.inputs import Input
from npqn._fitting.matching import match
from npqn._fitting.open_entries import about_open
from npqn._fitting.results.calls import keywords, written
from npqn._models.tucker.hosvd import bases_for_ranks
from npqn._models.tucker.nonnegative.problem import NonnegativeProblem
from npqn._models.tucker.nonnegative.runs import fit_nonnegative
from npqn._models.tucker.observed import ObservedProblem
from npqn._models.tucker.problem import TuckerProblem
from npqn._models.tucker.result import TuckerResult
from npqn._models.tucker.runs import complete, fit_to_error, fit_to_ranks, sized
from npqn._models.tucker.sizes import Sizes, checked_max_error, checked_modes, checked_sizes
from npqn._models.tucker.starts import checked_init, spanning_start
from npqn._models.tucker.uncertainty import open_entries
from npqn._solver.methods import FixedPoint, Method
from npqn._solver.report import Callback
from npqn._solver.status import Status
from npqn._solver.stopping import Limits
from npqn.kernels._runtime import engine


def tucker(
    X: Any,
    ranks: int | Sequence[int] | None = None,
    *,
    max_error: float | None = None,
    modes: Sequence[int | str] | None = None,
    method: str | Method = "auto",
    sweep: str = "forward",
    init: Any = "auto",
    n_starts: int = 1,
    mask: Any = None,
    nonnegative: bool = False,
    tol: float = 1e-7,
    max_iter: int = 1000,
    time_limit: float | None = None,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> TuckerResult:
    """Fit a Tucker model: the best approximation of low multilinear rank.

    Parameters
    ----------
    X : array_like
        As for `cp`.
    ranks : int or sequence of int
        One rank for all decomposed modes, or one each; none above its mode's length.
    max_error : float, optional
        In place of `ranks`: choose small ranks whose relative error is at most this.
        The run then starts from the HOSVD that chose them.
    modes : sequence of int or str, optional
        The modes to decompose; all by default.
    method : str or method object
        "auto" is the fastest robust choice. A named method, such as "lbfgs-tp" or
        "hooi", is that algorithm on the full problem.
    sweep : {"forward", "symmetric"}
        Whether HOOI visits the modes in order, or there and back.
    init : {"auto", "random", "hosvd"}, list of arrays, (core, factors) or TuckerResult
        The start. Only the spans of its factors matter, and its core fills any gaps.
    mask : array_like, optional
        It broadcasts to `X`. False or 0 marks a missing entry.
    nonnegative : bool
        Whether the core and the factors are non-negative. The columns then have unit
        norm, but are not orthogonal, and the whole of a start matters. It needs `ranks`.
    n_starts, tol, max_iter, time_limit, rng, callback, progress, threads
        As for `cp`.

    Returns
    -------
    TuckerResult

    Warns
    -----
    ConvergenceWarning
        If the run stops at a limit, or stalls.
    DegeneracyWarning
        If the model lies mostly in the gaps, or they leave entries of its factors open.

    Examples
    --------
    >>> X = npqn.datasets.tucker_tensor((20, 30, 40), (4, 5, 6))
    >>> core, factors = npqn.tucker(X, (2, 3, 4))
    >>> core.shape
    (2, 3, 4)
    >>> npqn.tucker(X, max_error=1e-10).ranks
    (4, 5, 6)
    """
    given = keywords(tucker, locals())
    options = Options.checked(given)
    max_error = checked_max_error(ranks, max_error)
    if (nonnegative := checks.flag("nonnegative", nonnegative)) and max_error:
        raise ValueError("nonnegative needs ranks: max_error cannot choose them for it")
    if max_error is not None and not (isinstance(init, str) and init in ("auto", "hosvd")):
        raise ValueError(
            f"with max_error, init must be 'auto' or 'hosvd', not {checks.describe(init)}"
        )
    X = Input(X, mask)
    modes = checked_modes(modes, len(X.shape), X.dims)
    size = max_error or checked_sizes(ranks, modes, X.shape)
    if isinstance(size, Sizes):
        init = checked_init(_arranged(init, X, modes), size)
    with call(time_limit, rng, progress, threads), engine():
        data = X.data()
        if data.gaps and data.gaps.sparse:
            raise ValueError("mask='listed' is only for cp: give tucker an array with NaN")
        if not isinstance(size, Sizes):
            fitted: Fit[Any] = fit_to_error(data, modes, size, init == "auto", options)
        else:
            fitted = (fit_nonnegative if nonnegative else fit_to_ranks)(
                data, size, init, options
            )
            for mode in range(len(X.shape)):
                X.warn_of_slices(data, [mode], size.solved.get(mode, 1))
        typed = written(tucker, ranks, given)
        others = tuple(_result(each, X, typed, nonnegative) for each in fitted.others)
        result = _result(fitted, X, typed, nonnegative)._with_starts(others)
    if tol:
        warn_about(result)
    return result


def hosvd(
    X: Any,
    ranks: int | Sequence[int] | None = None,
    *,
    max_error: float | None = None,
    modes: Sequence[int | str] | None = None,
    sequential: bool = False,
    threads: int | None = None,
) -> TuckerResult:
    """Compute the truncated higher-order SVD: a good Tucker model, without iterating.

    Its error is at most the square root of the number of modes times the best.

    Parameters
    ----------
    X, ranks, max_error, modes, threads
        As for `tucker`.
    sequential : bool
        Whether the data is shrunk in each of `modes` before the next is studied. That
        is faster, and usually more accurate.

    Returns
    -------
    TuckerResult
        Its status is "converged", after no iterations.

    Examples
    --------
    >>> X = npqn.datasets.tucker_tensor((20, 30, 40), (4, 5, 6))
    >>> npqn.hosvd(X, 3, modes=(0, 2)).core.shape
    (3, 30, 3)
    """
    typed = written(hosvd, ranks, keywords(hosvd, locals()))
    options = Options(Limits(0, 0), FixedPoint())
    max_error = checked_max_error(ranks, max_error)
    sequential = checks.flag("sequential", sequential)
    X = Input(X)
    modes = checked_modes(modes, len(X.shape), X.dims)
    size = max_error or checked_sizes(ranks, modes, X.shape)
    with call(threads=threads), engine():
        data = complete(X.data(), "hosvd")
        if isinstance(size, Sizes):
            problem = TuckerProblem(data, size, options.sweep)
            kept = {n: rank for n, rank in size.asked.items() if rank < X.shape[n]}
            start = spanning_start(problem, bases_for_ranks(data.tensor, kept, sequential))
        else:
            problem, start = sized(data, modes, size, sequential, options)
        message = "A truncated HOSVD needs no iterations; npqn.tucker may lower its error."
        fitted = dataclasses.replace(
            fit(problem, [start], FixedPoint(), options),
            status=Status.CONVERGED,
            message=message,
        )
        return _result(fitted, X, typed, nonnegative=False)._with_starts([])


def _result(fitted: Fit[Any], X: Input, typed: str, nonnegative: bool) -> TuckerResult:
    problem = cast(TuckerProblem | ObservedProblem | NonnegativeProblem, fitted.problem)
    data, modes = problem.data, tuple(problem.sizes.asked)
    core, factors = problem.solution(fitted.point)
    found = list(of_run(fitted, ["lower ranks"]))
    if nonnegative and problem.squared_norm and not core.any():
        told = "The model is zero: check that the data suits a non-negative model."
        found.append(Finding("dead-component", told))
    if data.gaps:
        squared_residual = fitted.relative_error**2 * data.squared_norm
        by_mode = dict(zip(modes, factors, strict=True))
        unsettled = open_entries(data.gaps, core, by_mode, squared_residual)
        found += about_open(unsettled, X, "cp with ridge='auto'")
    return TuckerResult(
        core=core * data.scale,
        factors=factors,
        modes=modes,
        nonnegative=nonnegative,
        _call=typed,
        **X.origin(),
        **summary(fitted, found),
    )


def _arranged(init: Any, X: Input, modes: list[int]) -> Any:
    """A result as a start, with its modes and slices in the order of this call's."""
    if not isinstance(init, TuckerResult):
        return init
    init = init._arranged(match(X, init, len(init.shape)))
    factors = dict(zip(init.modes, init.factors, strict=True))
    return (
        (init.core, [factors[n] for n in modes]) if factors.keys() == set(modes) else init
    )
