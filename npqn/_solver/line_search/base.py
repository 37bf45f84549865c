"""What a line search is given, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from npqn._core.arrays import Array
from npqn._solver.problem import Point, Problem


class Line:
    """The objective along the curve that leaves a point in one direction."""

    __slots__ = "curve", "origin"

    def __init__(self, origin: Point[Any], direction: Array) -> None:
        self.origin = origin
        self.curve = origin.problem.space.curve(origin.x, direction)

    def step(self, length: float) -> "Step":
        return Step(self, length, Point(self.origin.problem, self.curve.at(length)))

    def initial_slope(self) -> float:
        return float(self.origin.residual.dot(self.curve.direction))


@dataclass(slots=True)
class Step:
    """A move along a line."""

    line: Line
    length: float
    point: Point[Any]

    def slope(self) -> float:
        return float(self.point.gradient.dot(self.line.curve.velocity(self.length)))

    def displacement(self) -> Array:
        return self.line.curve.displacement(self.length)

    def transport(self, tangent: Array) -> Array:
        return self.line.curve.transport(self.length, tangent)


class LineSearch(ABC):
    """An immutable rule for the length of a step."""

    @abstractmethod
    def _check(self, problem: Problem[Any]) -> None:
        """Raise `ValueError` if the problem lacks what this search needs."""

    @abstractmethod
    def _search(self, line: Line, iteration: int) -> Step | None:
        """An acceptable step, if one is found."""

    @abstractmethod
    def _recover(self, line: Line) -> Step | None:
        """Any step to a finite objective, along the safe line taken after a failure."""
