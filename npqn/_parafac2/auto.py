"""What "auto" decides for PARAFAC2: its starts, and where compression pays."""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._arrays import Array
from npqn._cp.auto.race import race
from npqn._cp.starts import scaled_to_data
from npqn._parafac2.problem import Parafac2Problem
from npqn._parafac2.slices import Slices
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper, if_finite
from npqn._solver.methods.lbfgs import Remembering
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn.kernels._serial import Contracted
from npqn.kernels._tall import basis_of, completed

# Starts race on so many singular vectors for each component, just far enough to tell one
# minimum from another.
_WIDTH, _STARTS, _TOL, _MAX_ITER = 3, 6, 1e-3, 100
# The cost of an evaluation in units of one entry at one rank: that of the interpreter, and
# that of a slice's rotations for each squared rank. Expansion pays beyond a few times it.
_OVERHEAD, _PER_SLICE, _SURPLUS = 300_000, 600, 2
# A compression is only a local model, so its stationarity is cut by no more than this.
_REDUCTION, _INNER_ITERATIONS = 0.01, 100


def expands(slices: Slices, rank: int) -> bool:
    width = slices.matrix.shape[1]
    fixed = _OVERHEAD + _PER_SLICE * slices.count * rank**2
    return width > 2 * _WIDTH * rank and slices.matrix.size * rank > _SURPLUS * fixed


class Starts:
    """Each has equal weights and orthogonal profiles.

    With columns that are the leading singular vectors, turned at random, that missed the
    best minimum far less often than random factors did.
    """

    def __init__(self, problem: Parafac2Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        slices, rank = problem.slices, problem.rank
        width = slices.matrix.shape[1]
        basis = completed(
            slices.leading(min(_WIDTH * rank, width)), min(_WIDTH * rank, width)
        )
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
            turn = np.linalg.qr(self._rng.standard_normal((rank, rank)))[0]
            yield self._with(self._leading @ turn)

    def svd(self) -> Array:
        complete = self._leading.any(axis=0).all()
        return self._with(self._leading) if complete else next(self.turned())

    def raced(self, limits: Limits) -> Iterator[Array]:
        """The winner of a race on a compression; then single starts, begun there."""
        problem, turned = self._problem, self.turned()
        if self._basis.shape[1] < len(self._basis):
            problem = problem.on(problem.slices.projected(self._basis, problem.rank))
        limits = dataclasses.replace(limits, tol=_TOL, max_iter=_MAX_ITER)
        entrants = itertools.chain([self.svd()], itertools.islice(turned, _STARTS - 1))
        yield race(problem, entrants, limits)[0]
        for start in turned:
            yield race(problem, [start], limits)[0]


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
        self._inner = Remembering(MONOTONE_LBFGS)
        self._direct: Stepper | None = None

    def advance(self, point: Point[Contracted], iteration: int) -> Point[Any] | None:
        if self._direct:
            return self._direct.advance(point, iteration)
        problem = self._problem
        columns = problem.layout.view(point.x, 2)
        slope = problem.layout.view(problem.misfit_gradient(point), 2)
        basis = basis_of(problem.own(np.hstack([columns, slope, *self._previous])))
        self._previous = [columns]
        small = problem.on(problem.slices.projected(basis, problem.rank))
        enough = _REDUCTION * min(problem.stationarity(point), 1)
        limits = self._limits.inner(enough, _INNER_ITERATIONS)
        following = Point(
            problem, solve(Point(small, point.x), self._inner, limits).point.x
        )
        if following.objective <= point.objective + 4 * problem.rounding(point):
            return following
        # A bound has pushed C too far out of the basis.
        swept = if_finite(Point(problem, point.swept))
        self._direct = MONOTONE_LBFGS._start(swept) if swept else None
        return swept
