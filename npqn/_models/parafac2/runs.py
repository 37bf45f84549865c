"""Which PARAFAC2 problem is solved, from which starts and by which method."""

import copy
import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._core.context import current, within
from npqn._fitting.fit import Fit, Options, fit
from npqn._models.cp.auto.compression import Compression
from npqn._models.cp.auto.ridge import ridge_for
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.problem import cp_problem
from npqn._models.cp.runs import Start, fit_starts, with_noise_ridge
from npqn._models.cp.starts import given_start, workable
from npqn._models.parafac2.auto import Starts, expands, expansion
from npqn._models.parafac2.observed import ObservedProblem
from npqn._models.parafac2.problem import Parafac2Problem
from npqn._models.parafac2.slices import Slices
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.intake import Source

# A rough fit, which tells the level of the noise, or fills gaps for a start.
_ROUGH = Limits(1e-3, 50)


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
    projections: Array | None = None,
) -> list[Outcome]:
    """Return the outcome of each start, the best first.

    With the rows of its `projections`, a given start is a model that can fill the gaps.
    """
    whole = Parafac2Problem(slices, rank, constraints)
    if gaps.size:
        return _fit_observed(whole, gaps, start, options, projections)
    problem, method = whole, options.method or expansion(whole, options.limits)
    if options.method or not expands(slices, rank):
        problem = whole.on(slices.narrowed().shortened(rank))
        method = options.method or MONOTONE_LBFGS

    def outcome(fitted: Fit[Any]) -> Outcome:
        factors, projections = whole.layout.unpack(fitted.x), whole.projections(fitted.x)
        residuals = slices.row_residuals(whole.rows(fitted.x, projections), factors[2])
        return Outcome(fitted, factors, projections, residuals)

    best = fit(problem, _starts(problem, start, options), method, options)
    return list(map(outcome, (best, *best.others)))


def _fit_observed(
    complete: Parafac2Problem,
    gaps: Indices,
    start: Start,
    options: Options,
    projections: Array | None,
) -> list[Outcome]:
    slices, problem = complete.slices, ObservedProblem(complete, gaps)
    if projections is None or isinstance(start, str):
        model = _unfolded_model(slices, gaps, complete.rank)
    else:
        x = given_start(complete, *start)
        model = complete.rows(x, projections) @ complete.layout.view(x, 2).T
    matrix = slices.matrix.copy()
    matrix.put(gaps, model.take(gaps))
    squared_norm = float(np.vdot(matrix, matrix))
    filled = dataclasses.replace(slices, matrix=matrix, squared_norm=squared_norm)
    starts = _starts(complete.on(filled), start, options)
    extended = (problem.extended(x, filled.matrix.take(gaps)) for x in starts)

    def outcome(fitted: Fit[Any]) -> Outcome:
        point = fitted.point
        factors = problem.layout.unpack(point.x)[:3]
        return Outcome(fitted, factors, point.work[1], problem.row_residuals(point))

    best = fit(problem, extended, options.method or MONOTONE_LBFGS, options)
    return list(map(outcome, (best, *best.others)))


def _unfolded_model(slices: Slices, gaps: Indices, rank: int) -> Array:
    """Return a rough model of all rows together, in which each row is free."""
    matrix = slices.matrix.copy()
    matrix.put(gaps, np.nan)
    apart = dataclasses.replace(current(), rng=np.random.default_rng(0))
    with within(apart), apart.progress.phase("filling missing values"):
        data, options = Source(matrix).data(slices.engine), Options(_ROUGH)
        plain = cp_problem(data, rank, "forward", Constraints())
        problem = with_noise_ridge(plain, "auto", options)
        x = fit_starts(problem, Compression(data, rank), "auto", options).x
    return cp_array(problem.present(x))


def _starts(problem: Parafac2Problem, start: Start, options: Options) -> Iterator[Array]:
    if not isinstance(start, str):
        given = given_start(problem, *start)
        yield workable(problem, given) if options.limits.max_iter else given
    starts = Starts(problem)
    if start == "auto":
        yield from starts.raced()
    named = itertools.chain([starts.svd()] if start == "svd" else [], starts.turned())
    automatic = options.method is None and options.limits.max_iter
    yield from map(starts.relaxed, named) if automatic else named


def noise_ridge(
    slices: Slices, gaps: Indices, rank: int, constraints: Constraints
) -> float:
    """That of CP, in the unit of the user's data."""
    apart = dataclasses.replace(current(), rng=copy.deepcopy(current().rng))
    with within(apart), apart.progress.phase("choosing the ridge"):
        (outcome,) = fit_slices(slices, gaps, rank, constraints, "auto", Options(_ROUGH))
    slices.matrix.put(gaps, 0)
    freedom = slices.matrix.size - len(gaps) - rank * sum(slices.matrix.shape)
    variance = float(outcome.row_residuals.sum()) / max(freedom, 1)
    problem = Parafac2Problem(slices, rank, constraints)
    return ridge_for(problem, problem.layout.pack(outcome.factors), variance)
