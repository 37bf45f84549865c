"""What "auto" decides for PARAFAC2: its starts, and where compression pays."""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.race import race
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.starts import scaled_to_data, workable
from npqn._models.parafac2.problem import Parafac2Problem
from npqn._models.parafac2.slices import Slices
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper, if_finite
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn.kernels._serial import Contracted
from npqn.kernels._tall import basis_of, completed

# Starts race on so many singular vectors for each component, just far enough to tell one
# minimum from another.
_WIDTH, _STARTS, _ROUGH = 3, 6, Limits(1e-4, 200)
# A start needs no second if it misses a bound by at most so many times what noise explains.
_DOUBTLESS = 3
# The cost of an evaluation in units of one entry at one rank: that of the interpreter, and
# that of a slice's rotations for each squared rank. Expansion pays beyond a few times it.
_OVERHEAD, _PER_SLICE, _SURPLUS = 300_000, 600, 2
# A compression is only a local model, so its stationarity is cut by no more than this.
_REDUCTION, _INNER_ITERATIONS = 0.01, 100


def expands(slices: Slices, rank: int) -> bool:
    width = slices.matrix.shape[1]
    fixed = _OVERHEAD + _PER_SLICE * slices.count * rank**2
    return width > 2 * _WIDTH * rank and slices.matrix.size * rank > _SURPLUS * fixed


class _Projection:
    """A problem on the slices times a basis. A free C is held in that basis too."""

    def __init__(self, whole: Parafac2Problem, basis: Array) -> None:
        slices = whole.slices.projected(basis, whole.rank)
        self._whole, self._basis = whole, None
        if 2 in whole.constraints.unconstrained(3):
            self._basis, slices = slices.basis, dataclasses.replace(slices, basis=None)
        self.problem = whole.on(slices)

    def from_whole(self, x: Array) -> Array:
        *others, columns = self._whole.layout.unpack(x)
        if self._basis is None:
            return x
        return self.problem.layout.pack([*others, self._basis.T @ columns])

    def to_whole(self, x: Array) -> Array:
        *others, columns = self.problem.layout.unpack(x)
        if self._basis is None:
            return x
        return self._whole.layout.pack([*others, self._basis @ columns])


class Starts:
    """Each has equal weights and orthogonal profiles.

    With columns that are the leading singular vectors, turned at random, that missed the
    best minimum far less often than random factors did.
    """

    def __init__(self, problem: Parafac2Problem) -> None:
        self._problem = problem
        slices, rank = problem.slices, problem.rank
        width = slices.matrix.shape[1]
        count = min(_WIDTH * rank, width)
        self._squares, vectors = slices.spectrum(count)
        basis = completed(vectors(count), count)
        self._leading = basis[:, :rank] @ np.eye(min(rank, width), rank)
        if slices.basis is not None:
            self._leading = slices.basis @ self._leading
        self._basis = basis

    def _with(self, columns: Array) -> Array:
        problem = self._problem
        if 2 in problem.constraints.nonnegative:
            columns = np.abs(columns)
        weights = np.ones(problem.layout.shapes[0])
        return scaled_to_data(problem, [weights, np.eye(problem.rank), columns])

    def turned(self) -> Iterator[Array]:
        rank = self._problem.rank
        while True:
            turn = np.linalg.qr(current().rng.standard_normal((rank, rank)))[0]
            yield self._with(self._leading @ turn)

    def svd(self) -> Array:
        complete = self._leading.any(axis=0).all()
        return self._with(self._leading) if complete else next(self.turned())

    def relaxed(self, x: Array) -> Array:
        """Return the better of two rough fits: from a start, and from it with C first free.

        A bound on C that is met early on can hold two components together for good.
        """
        problem, held = self._problem, self._problem.constraints
        if 2 not in held.nonnegative:
            return x
        small = _Projection(problem, self._basis)
        free = Constraints(tuple(set(held.nonnegative) - {2}))
        loose = Parafac2Problem(small.problem.slices, problem.rank, free)
        end = solve(Point(loose, x), MONOTONE_LBFGS, _ROUGH).point.x
        other = workable(problem, scaled_to_data(problem, loose.layout.unpack(end)))
        return race(small.problem, [x, other], _ROUGH)[0]

    def raced(self) -> Iterator[Array]:
        """The winner of a race on a compression; then single starts, begun there."""
        small = _Projection(self._problem, self._basis)
        turned = map(small.from_whole, self.turned())
        first = small.from_whole(self.svd())
        entrants = itertools.chain([first], itertools.islice(turned, _STARTS - 1))
        with current().progress.phase("choosing a start"):
            winner = race(small.problem, entrants, _ROUGH, self._beyond_doubt())[0]
        yield small.to_whole(winner)
        for start in turned:
            yield small.to_whole(race(small.problem, [start], _ROUGH)[0])

    def _beyond_doubt(self) -> float:
        """No model fits better than the leading singular vectors do.

        The true one is worse only by the noise in each slice's angles between its profiles.
        """
        slices, rank = self._problem.slices, self._problem.rank
        least = slices.squared_norm - self._squares[:rank].sum()
        variance = least / (len(slices.matrix) * slices.columns)
        return (
            float(least + _DOUBTLESS * variance * slices.count * rank * (rank - 1) / 2) / 2
        )


@dataclass(frozen=True)
class Expansion(Method):
    """Most iterations are on the slices times a basis of C, its gradient and the last C.

    There the objective and the gradient of the present point are the data's own.
    """

    limits: Limits

    def _start(self, point: Point[Any]) -> Stepper:
        return _Expander(cast(Parafac2Problem, point.problem), self.limits)


class _Expander:
    def __init__(self, problem: Parafac2Problem, limits: Limits) -> None:
        self._problem, self._limits = problem, limits
        self._previous: list[Array] = []
        self._direct: Stepper | None = None

    def advance(self, point: Point[Contracted], iteration: int) -> Point[Any] | None:
        if self._direct:
            return self._direct.advance(point, iteration)
        problem = self._problem
        columns = problem.layout.view(point.x, 2)
        slope = problem.layout.view(problem.misfit_gradient(point), 2)
        basis = basis_of(problem.own(np.hstack([columns, slope, *self._previous])))
        self._previous = [columns]
        small = _Projection(problem, basis)
        enough = _REDUCTION * min(problem.stationarity(point), 1)
        limits = self._limits.inner(enough, _INNER_ITERATIONS)
        start = Point(small.problem, small.from_whole(point.x))
        following = Point(
            problem, small.to_whole(solve(start, MONOTONE_LBFGS, limits).point.x)
        )
        if following.objective <= point.objective + 4 * problem.rounding(point):
            return following
        # A bound has pushed C too far out of the basis.
        swept = if_finite(Point(problem, point.swept))
        self._direct = MONOTONE_LBFGS._start(swept) if swept else None
        return swept
