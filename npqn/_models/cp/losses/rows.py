"""The rows of new samples under a loss, with the other modes held fixed."""

from typing import Any

import numpy as np

from npqn._core.arrays import Array
from npqn._models.cp.losses.counts import CountsProblem
from npqn._models.cp.losses.robust import RobustProblem
from npqn._models.cp.model import balanced
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point, Problem
from npqn._solver.stopping import Limits
from npqn._tensor.data import Data

_LIMITS = Limits(1e-10, 1000)


def typical_start(
    data: Data, weights: Array, factors: list[Array], mode: int
) -> list[Array]:
    """Return balanced factors, in which each new sample has the model's mean row."""
    rows = np.tile(np.abs(factors[mode]).mean(axis=0), (data.tensor.shape[mode], 1))
    return balanced(weights / data.scale, [*factors[:mode], rows, *factors[mode + 1 :]])


def solved(problem: CountsProblem | RobustProblem, x: Array, mode: int) -> Array:
    """Return the point in which one mode is best, and the others are as in `x`."""
    return solve(Point(_Rows(problem, x, mode), x), MONOTONE_LBFGS, _LIMITS).point.swept


def unbalanced(data: Data, weights: Array, rows: Array) -> Array:
    """Return the rows of a balanced factor without their share of the weights."""
    share = (weights / data.scale) ** (1 / len(data.tensor.shape))
    scores: Array = np.divide(rows, share, np.zeros(rows.shape), where=share > 0)
    return scores


class _Rows(Problem[Point[Any]]):
    """One mode of another problem, whose others stay as they are in a point."""

    def __init__(self, whole: CountsProblem | RobustProblem, x: Array, mode: int) -> None:
        self._whole: Any = whole
        self._x, self._mode, self._span = x, mode, whole.layout.spans[mode]
        self.space = whole.space

    def evaluate(self, x: Array) -> tuple[float, Point[Any]]:
        point = Point(self._whole, x)
        return point.objective, point

    def gradient(self, point: Point[Point[Any]]) -> Array:
        gradient = np.zeros(len(point.x))
        gradient[self._span] = point.work.gradient[self._span]
        return gradient

    def sweep(self, point: Point[Point[Any]]) -> Array:
        x = self._x.copy()
        x[self._span] = self._whole.updated(point.work, (self._mode,))[self._span]
        return x

    def present(self, x: Array) -> Array:
        return x.copy()

    def stationarity(self, point: Point[Point[Any]]) -> float:
        move, size = (
            np.linalg.norm(a[self._span]) for a in (point.preconditioned, point.x)
        )
        return float(move / (size or 1))

    def rounding(self, point: Point[Point[Any]]) -> float:
        return float(self._whole.rounding(point.work))
