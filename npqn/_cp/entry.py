"""The public entry to the CP decomposition."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._cp.constraints import Constraints, checked_ridge
from npqn._cp.losses.fitting import check_options, fit_loss
from npqn._cp.model import as_model
from npqn._cp.outcome import as_result
from npqn._cp.result import CPResult
from npqn._cp.runs import SharedInput, fit_squares
from npqn._fitting.fit import Options, warn_about
from npqn._fitting.inputs import Input
from npqn._fitting.matching import Match, match
from npqn._fitting.results.calls import keywords, written
from npqn._solver.methods import Method
from npqn._solver.report import Callback
from npqn._solver.stopping import Limits
from npqn._tensor.data import Data
from npqn.constraints._named import Given, by_mode, check_rank
from npqn.kernels._runtime import engine
from npqn.losses import Squared
from npqn.losses._base import Counting, Loss
from npqn.losses._named import as_loss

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
    ridge : float or "auto"
        Adds ``ridge / 2`` times the squared norms of the factors to the objective,
        with each component's weight shared equally among the modes. "auto" sets it at
        the level of the noise, which settles what gaps leave open and bounds a
        degenerate fit.
    constraints : dict, optional
        From a mode to one of `npqn.constraints`, or a list of them: ``{1: "unimodal",
        2: [Smooth(10), "nonnegative"]}``, say. They need the squared loss.
    loss : {"squared", "poisson", "bernoulli", "huber"} or object of `npqn.losses`
        For measurements, counts, zeros and ones, or data with outliers. The middle two
        make every factor non-negative, and take only a number as `ridge`.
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
    rank = checks.integer("rank", rank)
    start = (
        checks.choice("init", init, STARTS)
        if isinstance(init, str)
        else as_model("init", init)
    )
    number, loss = checked_ridge(ridge), as_loss(loss)
    X = X if isinstance(X, SharedInput) else SharedInput(X, mask, rank)
    given, found = None, match(X, init, len(X.shape))
    if not isinstance(start, str):
        given = _matching(start[1], found, X.shape, rank)
        start = start[0], given
    asked = by_mode(constraints, len(X.shape), X.dims)
    check_rank(asked, X.shape, rank)
    checked = partial(
        Constraints.checked,
        fixed=fixed,
        ridge=number or 0,
        order=len(X.shape),
        dims=X.dims,
        given=given,
        constraints=asked,
    )
    held = checked(nonnegative)
    check_options(loss, held, number is None)
    held = checked(True) if isinstance(loss, Counting) else held
    # Where it is not fixed it is only a start, which may well come from other samples.
    movable = [own for mode, own in enumerate(found.modes) if mode not in held.fixed]
    found.warn("X", "init", ignored=movable)
    with engine(threads) as running:
        compression = X.compression(running, options.rng)
        data = compression.data
        held = held.for_data(norm := math.sqrt(data.squared_norm) * data.scale, X.shape)
        _warn_of_slices(X, data, rank, held)
        if loss == Squared():
            outcome = fit_squares(
                X, compression, rank, held, number is None, start, options
            )
        else:
            outcome = fit_loss(
                X, data, rank, held, number is None, loss, start, options, running
            )
    result = as_result(outcome, X, _call=call, _constraints=asked, _norm=norm)
    warn_about(result, options, outcome.fitted.lies_in_gaps or bool(outcome.unsettled))
    return result


def _warn_of_slices(X: Input, data: Data, rank: int, held: Constraints) -> None:
    for mode in range(len(X.shape)):
        if mode not in held.fixed and not held.stiffness(mode):
            X.warn_of_slices(data, [mode], rank, zero=mode not in held.bridged)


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
