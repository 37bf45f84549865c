"""The public entries to the Tucker decomposition."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from npqn import _checks
from npqn._arrays import Array
from npqn._fitting.fit import Fit, Options, fit, warn_about
from npqn._fitting.intake import Intake, take
from npqn._solver.methods import MONOTONE_LBFGS, FixedPoint, Method
from npqn._solver.problem import Point
from npqn._solver.report import Callback
from npqn._solver.status import Status
from npqn._solver.stopping import Limits
from npqn._tensor.data import Data
from npqn._tucker.auto import Linearized
from npqn._tucker.filled import FilledProblem
from npqn._tucker.hosvd import bases_for_error, bases_for_ranks
from npqn._tucker.long_mode import shortened
from npqn._tucker.problem import Projected, TuckerProblem
from npqn._tucker.result import TuckerResult, canonical
from npqn._tucker.sizes import Sizes, checked_max_error, checked_modes, checked_sizes
from npqn._tucker.starts import first_start, given_model, random_starts, spanning_start
from npqn.kernels._runtime import engine

# Each remembered step holds three numbers for every missing entry.
_WITH_GAPS = dataclasses.replace(MONOTONE_LBFGS, memory=5)


def tucker(
    X: Any,
    ranks: int | Sequence[int] | None = None,
    *,
    max_error: float | None = None,
    modes: Sequence[int] | None = None,
    method: str | Method = "auto",
    sweep: str = "forward",
    init: Any = "auto",
    n_starts: int = 1,
    mask: Any = None,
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
        As for `cp`. Missing entries need data that is in memory.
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
        The start. Only the spans of its factors matter, and its core fills any gaps.
    mask : array_like, optional
        It broadcasts to `X`. False or 0 marks a missing entry.
    n_starts, tol, max_iter, time_limit, rng, callback, progress, threads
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
    options = Options.checked(method, sweep, n_starts, limits, rng, callback, progress)
    max_error = checked_max_error(ranks, max_error)
    if max_error is not None and not (isinstance(init, str) and init in ("auto", "hosvd")):
        raise ValueError(
            f"with max_error, init must be 'auto' or 'hosvd', not {_checks.describe(init)}"
        )
    with engine(threads) as running:
        intake = take(X, running, mask)
        data, shape = intake.data, intake.data.tensor.shape
        modes = checked_modes(modes, len(shape))
        if max_error is not None:
            sequential = init == "auto" and data.tensor.in_memory is not None
            problem, start = _sized(data, modes, max_error, sequential, options)
            fitted = _fit(problem, start, options)
            if fitted.relative_error > max_error:
                # A callback stopped a method while it had let the objective rise.
                fitted = fitted.moved_to(problem, start)
            result = _result(fitted.run.point, fitted, intake)
        elif data.gaps is None:
            problem = TuckerProblem(data, checked_sizes(ranks, modes, shape), options.sweep)
            fitted = _fit(problem, first_start(problem, init, options.rng), options)
            result = _result(fitted.run.point, fitted, intake)
        else:
            filled = FilledProblem(data, checked_sizes(ranks, modes, shape), options.sweep)
            intake.warn_of_empty_slices(range(len(shape)))
            completed = _fit_with_gaps(filled, init, options)
            result = _result(completed.run.point.work, completed, intake)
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
    options = Options.checked(FixedPoint(), "forward", 1, limits, 0, None, False)
    max_error = checked_max_error(ranks, max_error)
    sequential = _checks.flag("sequential", sequential)
    with engine(threads) as running:
        intake = take(X, running)
        data = _complete(intake.data, "hosvd")
        modes = checked_modes(modes, len(data.tensor.shape))
        if max_error is None:
            sizes = checked_sizes(ranks, modes, data.tensor.shape)
            problem = TuckerProblem(data, sizes, options.sweep)
            kept = {n: rank for n, rank in sizes.asked.items() if rank < sizes.shape[n]}
            bases = bases_for_ranks(data.tensor, kept, sequential)
            start = spanning_start(problem, bases)
        else:
            problem, start = _sized(data, modes, max_error, sequential, options)
        fitted = fit(problem, [start], FixedPoint(), options)
        result = _result(fitted.run.point, fitted, intake)
    message = "A truncated HOSVD needs no iterations; npqn.tucker may lower its error."
    return dataclasses.replace(result, status=Status.CONVERGED, message=message)


def _complete(data: Data, needing: str) -> Data:
    if data.gaps is not None:
        raise ValueError(
            f"{needing} needs complete data, but X has missing entries: use "
            "tucker with ranks"
        )
    return data


def _fit(problem: TuckerProblem, start: Array, options: Options) -> Fit[Projected]:
    starts = itertools.chain([start], random_starts(problem, options.rng))
    if options.method is not None:
        return fit(problem, starts, options.method, options)
    method = Linearized(options.limits)
    short = shortened(problem) if options.limits.max_iter else None
    if short is None:
        return fit(problem, starts, method, options)
    fitted = fit(short, map(short.from_full, starts), method, options)
    return fitted.moved_to(problem, short.to_full(fitted.run.point.x))


def _fit_with_gaps(
    problem: FilledProblem, init: Any, options: Options
) -> Fit[Point[Projected]]:
    complete = problem.mean_filled
    first = problem.start(
        first_start(complete, init, options.rng), given_model(complete, init)
    )
    starts = itertools.chain(
        [first], map(problem.start, random_starts(complete, options.rng))
    )
    return fit(problem, starts, options.method or _WITH_GAPS, options)


def _sized(
    data: Data, modes: list[int], max_error: float, sequential: bool, options: Options
) -> tuple[TuckerProblem, Array]:
    bases = bases_for_error(
        _complete(data, "max_error").tensor, modes, max_error, sequential
    )
    sizes = Sizes(data.tensor.shape, {mode: bases[mode].shape[1] for mode in modes})
    # A rank that the others cannot fill is of no use to anyone who asked for small ones.
    sizes = Sizes(sizes.shape, sizes.asked | sizes.solved)
    problem = TuckerProblem(data, sizes, options.sweep)
    return problem, spanning_start(problem, bases)


def _result(point: Point[Projected], fitted: Fit[Any], intake: Intake) -> TuckerResult:
    problem = cast(TuckerProblem, point.problem)
    core, factors = canonical(problem, point)
    return TuckerResult(
        core=core,
        factors=factors,
        modes=tuple(problem.sizes.asked),
        dims=intake.dims,
        labels=intake.labels,
        **fitted.summary(),
    )
