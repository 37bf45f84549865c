"""The public entries to the Tucker decomposition."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from npqn import _checks
from npqn._arrays import Array
from npqn._fitting.fit import Fit, Options, fit, warn_about
from npqn._solver.methods import FixedPoint, Method
from npqn._solver.report import Callback
from npqn._solver.status import Status
from npqn._solver.stopping import Limits
from npqn._tensor.intake import Data, as_data
from npqn._tucker.auto import Linearized
from npqn._tucker.hosvd import bases_for_error, bases_for_ranks
from npqn._tucker.long_mode import shortened
from npqn._tucker.problem import Projected, TuckerProblem
from npqn._tucker.result import TuckerResult, canonical
from npqn._tucker.sizes import Sizes, checked_max_error, checked_modes, checked_sizes
from npqn._tucker.starts import first_start, spanning_start
from npqn.kernels._runtime import engine


def tucker(
    X: Any,
    ranks: int | Sequence[int] | None = None,
    *,
    max_error: float | None = None,
    modes: Sequence[int] | None = None,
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
) -> TuckerResult:
    """Fit a Tucker model: the best approximation of low multilinear rank.

    Parameters
    ----------
    X : array_like
        Real data of order 2 or more. It is never changed.
    ranks : int or sequence of int
        One rank for all decomposed modes, or one each; none above its mode's length.
    max_error : float, optional
        In place of `ranks`: choose small ranks whose relative error is at most this.
        The run then starts from the HOSVD that chose them.
    modes : sequence of int, optional
        The modes to decompose; all by default.
    method : str or method object
        "auto" is the fastest robust choice. A named method, such as "lbfgs-tp" or
        "hooi", is that algorithm on the full problem.
    sweep : {"forward", "symmetric"}
        Whether HOOI visits the modes in order, or there and back.
    init : {"auto", "random", "hosvd"}, list of arrays, (core, factors) or TuckerResult
        The start. Only the spans of its factors matter.
    tol, max_iter, time_limit, rng, callback, progress, threads
        As for `cp`.

    Returns
    -------
    TuckerResult

    Warns
    -----
    ConvergenceWarning
        If the run stops at a limit, or stalls.

    Examples
    --------
    >>> X = npqn.datasets.tucker_tensor((20, 30, 40), (4, 5, 6))
    >>> core, factors = npqn.tucker(X, (2, 3, 4))
    >>> core.shape
    (2, 3, 4)
    >>> npqn.tucker(X, max_error=1e-10).ranks
    (4, 5, 6)
    """
    limits = Limits.checked(tol, max_iter, time_limit)
    options = Options.checked(method, sweep, limits, rng, callback, progress)
    max_error = checked_max_error(ranks, max_error)
    if max_error is not None and not (isinstance(init, str) and init in ("auto", "hosvd")):
        raise ValueError(
            f"with max_error, init must be 'auto' or 'hosvd', not {_checks.describe(init)}"
        )
    with engine(threads) as running:
        data = as_data(X, running)
        shape = data.tensor.shape
        modes = checked_modes(modes, len(shape))
        if max_error is None:
            problem = TuckerProblem(data, checked_sizes(ranks, modes, shape), options.sweep)
            start = first_start(problem, init, options.rng)
        else:
            problem, start = _sized(data, modes, max_error, init == "auto", options)
        fitted = _fit(problem, start, options)
        if max_error is not None and fitted.relative_error > max_error:
            # A callback stopped a method while it had let the objective rise.
            fitted = fitted.moved_to(problem, start)
        result = _result(problem, fitted)
    warn_about(result, options)
    return result


def hosvd(
    X: Any,
    ranks: int | Sequence[int] | None = None,
    *,
    max_error: float | None = None,
    modes: Sequence[int] | None = None,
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
    limits = Limits.checked(0, 0, None)
    options = Options.checked(FixedPoint(), "forward", limits, 0, None, False)
    max_error = checked_max_error(ranks, max_error)
    sequential = _checks.flag("sequential", sequential)
    with engine(threads) as running:
        data = as_data(X, running)
        modes = checked_modes(modes, len(data.tensor.shape))
        if max_error is None:
            sizes = checked_sizes(ranks, modes, data.tensor.shape)
            problem = TuckerProblem(data, sizes, options.sweep)
            kept = {n: rank for n, rank in sizes.asked.items() if rank < sizes.shape[n]}
            bases = bases_for_ranks(data.tensor, kept, sequential)
            start = spanning_start(problem, bases)
        else:
            problem, start = _sized(data, modes, max_error, sequential, options)
        result = _result(problem, fit(problem, start, FixedPoint(), options))
    message = "A truncated HOSVD needs no iterations; npqn.tucker may lower its error."
    return dataclasses.replace(result, status=Status.CONVERGED, message=message)


def _fit(problem: TuckerProblem, start: Array, options: Options) -> Fit[Projected]:
    if options.method is not None:
        return fit(problem, start, options.method, options)
    method = Linearized(options.limits)
    short = shortened(problem) if options.limits.max_iter else None
    if short is None:
        return fit(problem, start, method, options)
    fitted = fit(short, short.from_full(start), method, options)
    return fitted.moved_to(problem, short.to_full(fitted.run.point.x))


def _sized(
    data: Data, modes: list[int], max_error: float, sequential: bool, options: Options
) -> tuple[TuckerProblem, Array]:
    bases = bases_for_error(data.tensor, modes, max_error, sequential)
    sizes = Sizes(data.tensor.shape, {mode: bases[mode].shape[1] for mode in modes})
    # A rank that the others cannot fill is of no use to anyone who asked for small ones.
    sizes = Sizes(sizes.shape, sizes.asked | sizes.solved)
    problem = TuckerProblem(data, sizes, options.sweep)
    return problem, spanning_start(problem, bases)


def _result(problem: TuckerProblem, fitted: Fit[Projected]) -> TuckerResult:
    core, factors = canonical(problem, fitted.run.point)
    modes = tuple(problem.sizes.asked)
    return TuckerResult(core=core, factors=factors, modes=modes, **fitted.summary())
