"""The method "auto" for Tucker, on data whose long mode is shortened first."""

import dataclasses
from collections.abc import Iterator

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.fit import Fit, Options, fit
from npqn._fitting.reduction import Coordinates, Reduction
from npqn._models.tucker.auto.rough import RoughFirst
from npqn._models.tucker.auto.start import automatic_start
from npqn._models.tucker.problem import Projected, TuckerProblem
from npqn._models.tucker.starts import random_starts
from npqn._tensor.algebra.shortening import Shortening, shortening
from npqn.kernels._tall import orthonormalize


def _shortened(full: TuckerProblem, way: Shortening) -> Reduction[TuckerProblem]:
    coordinates = Coordinates(
        lambda basis: orthonormalize(way.short(basis)),
        lambda basis: orthonormalize(way.long(basis)),
    )
    short = full.on(dataclasses.replace(full.data, tensor=way.tensor))
    return Reduction(full, short, {way.mode: coordinates})


def fit_automatically(
    problem: TuckerProblem, start: Array | None, options: Options
) -> Fit[Projected]:
    """Fit from a start, or without one from the automatic start."""
    method = RoughFirst(options.limits)
    way = options.limits.max_iter and shortening(problem.data.tensor, problem.sizes.solved)
    if not way:
        return fit(problem, _starts(problem, start), method, options)
    short = _shortened(problem, way)
    starts = _starts(short.problem, None if start is None else short.from_full(start))
    return short.fit(starts, method, options, problem.present)


def _starts(problem: TuckerProblem, first: Array | None) -> Iterator[Array]:
    if first is None:
        with current().progress.phase("choosing a start"):
            first = automatic_start(problem, current().rng)
    yield first
    yield from random_starts(problem, current().rng)
