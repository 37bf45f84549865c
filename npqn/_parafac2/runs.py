"""Which PARAFAC2 problem is solved, from which starts and by which method."""

import copy
import dataclasses
import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._cp.auto.ridge import ridge_for
from npqn._cp.constraints import Constraints
from npqn._cp.entry import cp
from npqn._cp.runs import Start
from npqn._cp.starts import given_start, workable
from npqn._fitting.fit import Fit, Options, fit
from npqn._parafac2.auto import Expansion, Starts, expands
from npqn._parafac2.observed import ObservedProblem
from npqn._parafac2.problem import Parafac2Problem
from npqn._parafac2.slices import Slices
from npqn._solver.methods import MONOTONE_LBFGS

# A rough fit, which tells the level of the noise, or fills gaps for a start.
_TOL, _MAX_ITER = 1e-3, 50


class Outcome(NamedTuple):
    fitted: Fit[Any]
    factors: list[Array]
    projections: Array
    row_residuals: Array


def fit_slices(
    slices: Slices,
    gaps: Indices,
    rank: int,
    constraints: Constraints,
    start: Start,
    options: Options,
) -> Outcome:
    whole = Parafac2Problem(slices, rank, constraints)
    if gaps.size:
        return _fit_observed(whole, gaps, start, options)
    problem, method = whole, options.method or Expansion(options.limits)
    if options.method or not expands(slices, rank):
        problem, method = (
            whole.on(slices.narrowed().shortened(rank)),
            options.method or MONOTONE_LBFGS,
        )
    fitted = fit(problem, _starts(problem, start, options), method, options)
    x = fitted.run.point.x
    factors, projections = whole.layout.unpack(x), whole.projections(x)
    residuals = slices.row_residuals(whole.rows(x, projections), factors[2])
    return Outcome(fitted, factors, projections, residuals)


def _fit_observed(
    complete: Parafac2Problem, gaps: Indices, start: Start, options: Options
) -> Outcome:
    slices, problem = complete.slices, ObservedProblem(complete, gaps)
    filled = filled_in(slices, gaps, complete.rank)
    starts = _starts(complete.on(filled), start, options)
    extended = (problem.extended(x, filled.matrix.take(gaps)) for x in starts)
    fitted = fit(problem, extended, options.method or MONOTONE_LBFGS, options)
    point = fitted.run.point
    factors = problem.layout.unpack(point.x)[:3]
    return Outcome(fitted, factors, point.work[1], problem.row_residuals(point))


def filled_in(slices: Slices, gaps: Indices, rank: int) -> Slices:
    """From a model of all rows together, in which each row's scores are free."""
    matrix = slices.matrix.copy()
    matrix.put(gaps, np.nan)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        rough = cp(
            matrix,
            rank,
            ridge="auto",
            tol=_TOL,
            max_iter=_MAX_ITER,
            threads=slices.engine.threads,
        )
    matrix.put(gaps, rough.to_array().take(gaps))
    return dataclasses.replace(
        slices, matrix=matrix, squared_norm=float(np.vdot(matrix, matrix))
    )


def _starts(problem: Parafac2Problem, start: Start, options: Options) -> Iterator[Array]:
    if not isinstance(start, str):
        given = given_start(problem, *start)
        yield workable(problem, given, options.rng) if options.limits.max_iter else given
    starts = Starts(problem, options.rng)
    if start == "auto":
        yield from starts.raced(options.limits)
    yield from itertools.chain([starts.svd()] if start == "svd" else [], starts.turned())


def noise_ridge(
    slices: Slices, gaps: Indices, rank: int, constraints: Constraints, options: Options
) -> float:
    """That of CP, in the unit of the user's data."""
    limits = dataclasses.replace(options.limits, tol=_TOL, max_iter=_MAX_ITER)
    rough = Options(None, "forward", 1, limits, copy.deepcopy(options.rng), None, False)
    outcome = fit_slices(slices, gaps, rank, constraints, "auto", rough)
    slices.matrix.put(gaps, 0)
    freedom = slices.matrix.size - len(gaps) - rank * sum(slices.matrix.shape)
    variance = float(outcome.row_residuals.sum()) / max(freedom, 1)
    problem = Parafac2Problem(slices, rank, constraints)
    return ridge_for(problem, problem.layout.pack(outcome.factors), variance)
