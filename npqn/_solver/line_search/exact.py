"""The exact step on a quadratic."""

from dataclasses import dataclass
from typing import Any, cast

from npqn._solver.line_search.base import Line, LineSearch, Step
from npqn._solver.problem import Problem, QuadraticProblem


@dataclass(frozen=True)
class Exact(LineSearch):
    def _check(self, problem: Problem[Any]) -> None:
        if not isinstance(problem, QuadraticProblem):
            raise ValueError(
                "line_search='exact' serves only the quadratic problem of "
                "npqn.linear.solve; use 'modbt' or 'more-thuente'"
            )

    def _search(self, line: Line, iteration: int) -> Step | None:
        return self._recover(line)

    def _recover(self, line: Line) -> Step | None:
        problem = cast(QuadraticProblem[Any], line.origin.problem)
        curvature = problem.curvature(line.curve.direction)
        slope = line.initial_slope()
        return line.step(-slope / curvature) if curvature > 0 and slope != 0 else None
