"""The public entry to the PARAFAC2 decomposition."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.warning import warn
from npqn._cp.constraints import Constraints, checked_ridge
from npqn._cp.degeneracy import explained
from npqn._cp.entry import STARTS
from npqn._cp.model import as_model, normalized
from npqn._cp.runs import Start
from npqn._fitting.fit import Options, warn_about
from npqn._fitting.matching import match
from npqn._fitting.results.base import leading_signs
from npqn._fitting.results.calls import keywords, written
from npqn._parafac2.inputs import SliceInput
from npqn._parafac2.result import Parafac2Result
from npqn._parafac2.runs import Outcome, fit_slices, noise_ridge
from npqn._parafac2.slices import Slices
from npqn._solver.methods import Method
from npqn._solver.report import Callback
from npqn._solver.stopping import Limits
from npqn.constraints._named import Given, by_mode, check_rank
from npqn.kernels._runtime import engine

#: With fewer slices the model is in general not unique (ten Berge and Kiers, 1996).
LEAST_SLICES = 4
_PROFILES = (
    "{} may hold modes 0 and 2, but PARAFAC2's profiles, mode 1, cannot be constrained"
)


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
    ridge: float | Literal["auto"] = 0.0,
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
        The start. Projections follow from the rest, so they are not needed.
    mask : array_like, or a sequence with one for each slice, optional
        False or 0 marks a missing entry. It takes no weights.
    nonnegative : bool or sequence of int or str
        Of the modes 0 (the slices' weights A) and 2 (the columns C); True means both.
        Without mode 0, each sign in A makes another local minimum.
    constraints : dict, optional
        As for `cp`, for modes 0 and 2.
    ridge : float or "auto"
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
        If components diverge, the model lies mostly in the gaps, or there are fewer than
        four slices, which leave it open.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> C, A = rng.random((20, 2)), rng.random((6, 2))
    >>> profiles = [np.linalg.qr(rng.normal(size=(10 + k, 2)))[0] for k in range(6)]
    >>> result = npqn.parafac2([P * a @ C.T for P, a in zip(profiles, A)], 2)
    >>> result.converged, result.relative_error < 1e-10
    (True, True)
    """
    call = written(parafac2, rank, keywords(parafac2, locals()))
    limits = Limits.checked(tol, max_iter, time_limit)
    options = Options.checked(method, "forward", n_starts, limits, rng, callback, progress)
    rank, number = checks.integer("rank", rank), checked_ridge(ridge)
    X = slices if isinstance(slices, SliceInput) else SliceInput(slices, mask)
    if isinstance(nonnegative, bool | np.bool_):
        nonnegative = (0, 2) if nonnegative else ()
    asked = by_mode(constraints, 3, X.dims)
    if 1 in asked:
        raise ValueError(_PROFILES.format("constraints"))
    check_rank(asked, shape := (len(X.heights), rank, X.values.shape[1]), rank)
    held = Constraints.checked(nonnegative, (), number or 0, 3, X.dims, None, asked)
    if 1 in held.nonnegative:
        raise ValueError(_PROFILES.format("nonnegative"))
    start = _checked_start(init, X, rank)
    with engine(threads) as running:
        data, gaps = X.slices(rank, running)
        norm = math.sqrt(data.squared_norm) * data.scale
        held, exposed = held.for_data(norm, shape), gaps.size and 2 not in held.bridged
        if exposed and (empty := np.flatnonzero(np.isnan(X.values).all(axis=0))).size:
            warn(
                f"The slices have no data in columns {checks.describe(empty.tolist())}; "
                "the model is zero there."
            )
        if number is None:
            found = noise_ridge(data, gaps, rank, held, options)
            held = dataclasses.replace(held, ridge=found)
        outcome = fit_slices(data, gaps, rank, held, start, options)
        in_gaps = outcome.fitted.lies_in_gaps
    result = _result(outcome, X, data, held, _call=call, _constraints=asked, _norm=norm)
    if too_few := data.count < LEAST_SLICES and rank > 1:
        told = f"With fewer than {LEAST_SLICES} slices, other components may fit as well."
        result = dataclasses.replace(result, message=f"{result.message} {told}")
    warn_about(result, options, in_gaps or too_few)
    return result


def _checked_start(init: Any, X: SliceInput, rank: int) -> Start:
    if isinstance(init, str):
        return checks.choice("init", init, STARTS)
    parts = checks.sequence("init", init, "(weights, (A, B, C)), or a name")
    with_projections = len(parts) == 3 and (parts[0] is None or np.ndim(parts[0]) == 1)
    weights, factors = as_model("init", parts[:2] if with_projections else parts)
    wanted = [(len(X.heights), rank), (rank, rank), (X.values.shape[1], rank)]
    if (found := [factor.shape for factor in factors]) != wanted:
        raise ValueError(
            f"init's factors must have shapes {wanted} to match the slices and "
            f"rank={rank}, not {found}"
        )
    rows = match(X, init, 3).rows
    return weights, [factors[0][rows[0]], factors[1], factors[2][rows[2]]]


def _result(
    outcome: Outcome, X: SliceInput, data: Slices, constraints: Constraints, **more: Any
) -> Parafac2Result:
    fitted = outcome.fitted
    projections = np.zeros((len(X.values), outcome.factors[1].shape[1]))
    weights, factors, turn = _canonical(outcome.factors, constraints)
    projections[X.used] = outcome.projections @ turn
    summary = fitted.summary()
    sums = np.add.reduceat(outcome.row_residuals, data.starts[:-1])
    summary["relative_error"] = math.sqrt(sums.sum() / (data.squared_norm or 1))
    summary["message"] = explained(
        fitted.run.message, fitted.run.status, factors, fitted.lies_in_gaps
    )
    kept: dict[str, NDArray[Any]] = {"residuals": fitted.problem.data.unscaled(sums)}
    if any(labels is not None for labels in X.row_labels):
        pairs = zip(X.row_labels, X.heights, strict=True)
        rows = [np.arange(height) if labels is None else labels for labels, height in pairs]
        alike = len({each.dtype.kind.replace("i", "f") for each in rows}) == 1
        kept["row_labels"] = np.concatenate(
            rows if alike else [a.astype(str) for a in rows]
        )
    return Parafac2Result(
        weights=weights * data.scale,
        factors=factors,
        projections=X.split(projections),
        nonnegative=constraints.nonnegative,
        ridge=constraints.ridge,
        dims=X.dims,
        labels=X.labels,
        **more,
        _kept=kept,
        **summary,
    )


def _canonical(
    factors: list[Array], constraints: Constraints
) -> tuple[Array, list[Array], Array]:
    """Weights and factors that equal models agree on, and what the projections turn by."""
    weights, units = normalized(factors)
    units, order = (
        constraints.with_lost(units, weights),
        np.argsort(-weights, kind="stable"),
    )
    a, b, c = (np.ascontiguousarray(factor[:, order]) for factor in units)
    for mode, factor in (0, a), (2, c):
        if mode not in constraints.nonnegative:
            signs = leading_signs(factor)
            factor *= signs
            b *= signs
    left, values, right = np.linalg.svd(b)
    return weights[order], [a, right.T * values @ right, c], left @ right
