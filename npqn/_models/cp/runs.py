"""Which CP problem is solved, from which starts and by which method."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current, within
from npqn._core.labeled import sample_mode
from npqn._fitting.fit import Fit, Options, fit
from npqn._fitting.inputs import Input
from npqn._fitting.open_entries import OpenEntries
from npqn._fitting.reduction import Coordinates, Reduction
from npqn._models.cp.auto.cancelling import marked, watched
from npqn._models.cp.auto.choice import automatic
from npqn._models.cp.auto.completion import completion_start
from npqn._models.cp.auto.compression import Compression
from npqn._models.cp.auto.falling_ridge import falling_ridge_start
from npqn._models.cp.auto.matrix import is_plain_matrix, matrix_start
from npqn._models.cp.auto.ridge import noise_ridge
from npqn._models.cp.auto.start import race_pays, raced_start, warmed
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.duplicates import with_duplicates
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._models.cp.starts import (
    given_start,
    random_start,
    random_starts,
    svd_start,
    workable,
)
from npqn._models.cp.uncertainty import Uncertainty
from npqn._solver.methods import Method
from npqn._solver.problem import Point
from npqn._tensor.costs import passes_are_cheap
from npqn._tensor.data import Data
from npqn.kernels._serial import Contracted
from npqn.losses import Squared
from npqn.losses._base import Loss

STARTS = ("auto", "random", "svd")
#: The sweeps of the losses that have a level of noise, and so a ridge "auto".
AUTOMATIC_RIDGE = "squares", "reweighting"
#: A name, or weights and factors.
Start: TypeAlias = str | tuple[Array | None, list[Array]]


class Outcome(NamedTuple):
    fitted: Fit[Any]
    constraints: Constraints
    loss: Loss
    unsettled: Sequence[OpenEntries] = ()
    #: Each sample's sum of squared residuals, in the user's unit.
    residuals: Array | None = None


class SharedInput(Input):
    """Data that is taken in and compressed once, however many ranks are fitted to it."""

    def __init__(self, X: Any, mask: Any, largest_rank: int) -> None:
        super().__init__(X, mask)
        self._rank = largest_rank

    def data(self) -> Data:
        return self.compression.data

    @functools.cached_property
    def compression(self) -> Compression:
        return Compression(super().data(), self._rank)


def fit_squares(
    X: Input,
    compression: Compression,
    rank: int,
    constraints: Constraints,
    automatic_ridge: bool,
    start: Start,
    options: Options,
    impatient: bool = False,
) -> Outcome:
    """If `impatient`, a fit of high rank is soon taken for degenerate."""
    data = compression.data
    problem = cp_problem(data, rank, options.sweep, constraints)
    if automatic_ridge:
        problem = with_noise_ridge(problem, start, options)
    impatient = impatient and options.limits.tol > 0
    fitted = fit_starts(problem, compression, start, options, impatient)
    if impatient:
        fitted = dataclasses.replace(
            marked(fitted), others=tuple(map(marked, fitted.others))
        )
    found = examined(X, fitted.point, fitted.relative_error)
    return Outcome(fitted, problem.constraints, Squared(), *found)


def examined(
    X: Input, point: Point[Contracted], relative_error: float
) -> tuple[list[OpenEntries], Array | None]:
    """Return what the gaps leave open in a fit, and its samples' squared residuals."""
    problem, residuals = cast(CPProblem, point.problem), None
    uncertainty = Uncertainty(point, relative_error**2 * problem.squared_norm)
    if passes_are_cheap(problem.data.tensor):
        residuals = problem.data.unscaled(
            problem.slice_residuals(point, sample_mode(X.dims))
        )
    return list(uncertainty.open_entries()), residuals


def fit_starts(
    problem: CPProblem,
    compression: Compression,
    start: Start,
    options: Options,
    impatient: bool = False,
) -> Fit[Contracted]:
    def method_for(solved: CPProblem) -> Method:
        method = options.method or automatic(solved, options.limits)
        return watched(method, solved) if impatient else method

    free = problem.constraints.unconstrained(len(problem.modes))
    long = int(np.argmax(problem.data.tensor.shape))
    automatically = options.method is None and options.limits.max_iter
    if not (automatically and long in free and compression.shortened):
        options = with_duplicates(options, problem)
        starts = _starts(problem, compression, start, options)
        return fit(problem, starts, method_for(problem), options)

    way, compressed = compression.shortened
    short = CPProblem(
        compressed.data, problem.rank, problem.sweep_kind, problem.constraints
    )
    options = with_duplicates(options, short)
    reduction = Reduction(problem, short, {way.mode: Coordinates(way.short, way.long)})
    if start == "auto":
        starts = _starts(short, compressed, start, options)
    else:
        starts = map(reduction.from_full, _starts(problem, compression, start, options))
    return reduction.fit(starts, method_for(short), options, problem.layout.unpack)


def _starts(
    problem: CPProblem, compression: Compression, start: Start, options: Options
) -> Iterator[Array]:
    yield first_start(problem, compression, start, options)
    others = random_starts(problem)
    if start == "auto" and _is_listed(problem):
        others = (completion_start(problem) for _ in others)
    elif start == "auto" and options.method is None and not race_pays(problem):
        others = (falling_ridge_start(problem, compression) for _ in others)
    elif start == "auto" and options.method is None:
        others = warmed(problem, compression.rough(problem.rank), others)
    yield from others


def _is_listed(problem: CPProblem) -> bool:
    return bool(problem.data.gaps and problem.data.gaps.sparse)


def first_start(
    problem: CPProblem, compression: Compression, start: Start, options: Options
) -> Array:
    if not isinstance(start, str):
        given = given_start(problem, *start)
        return workable(problem, given) if options.limits.max_iter else given
    with current().progress.phase("choosing a start"):
        if start != "auto":
            return (random_start if start == "random" else svd_start)(problem)
        if is_plain_matrix(problem):
            return matrix_start(problem)
        if _is_listed(problem):
            return completion_start(problem)
        if not race_pays(problem):
            return falling_ridge_start(problem, compression)
        return raced_start(problem, compression.rough(problem.rank))


def with_noise_ridge(problem: CPProblem, start: Start, options: Options) -> CPProblem:
    """The fit that follows is the very one that its ridge would give as a number."""
    apart = dataclasses.replace(current(), rng=copy.deepcopy(current().rng))
    with within(apart), apart.progress.phase("choosing the ridge"):
        compression = Compression(problem.data, problem.rank)
        start = start if problem.constraints.fixed else "auto"
        ridge = noise_ridge(problem, first_start(problem, compression, start, options))
    constraints = dataclasses.replace(problem.constraints, ridge=ridge)
    return cp_problem(problem.data, problem.rank, problem.sweep_kind, constraints)
