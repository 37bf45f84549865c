"""Nonlinear GMRES."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._solver.line_search import LineSearch, as_line_search
from npqn._solver.line_search.base import Line
from npqn._solver.methods.base import Method, Stepper, if_finite, require
from npqn._solver.problem import Point

# Added to the normal equations, relative to their largest diagonal entry.
_REGULARIZATION = 1e-12


@dataclass(frozen=True)
class NGMRES(Method):
    """Nonlinear GMRES: a sweep, then a search towards the best mix of past iterates.

    Parameters
    ----------
    window : int
        How many iterates it mixes.
    line_search : {"more-thuente", "modbt", "exact"}, MoreThuente or ModBT
    on_ascent : {"keep", "reverse"}
        If the mix lies uphill the window is emptied. It then keeps the swept point,
        or searches the opposite way.
    """

    window: int = 20
    line_search: str | LineSearch = "more-thuente"
    on_ascent: str = "keep"

    def __post_init__(self) -> None:
        checks.integer("window", self.window)
        as_line_search(self.line_search)
        checks.choice("on_ascent", self.on_ascent, ("keep", "reverse"))

    def _start(self, point: Point[Any]) -> Stepper:
        require(point.problem, "ngmres", gradient=True, sweep=True)
        return _NGMRESStepper(self, point)


class _NGMRESStepper:
    def __init__(self, method: NGMRES, point: Point[Any]) -> None:
        self._line_search = as_line_search(method.line_search)
        self._line_search._check(point.problem)
        self._reverse = method.on_ascent == "reverse"
        self._window: deque[tuple[Array, Array]] = deque(maxlen=int(method.window))

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        self._window.append((point.x, point.gradient))
        # Reached along a curve, the swept point keeps the basis of the stored gradients.
        swept = if_finite(Line(point, -point.preconditioned).step(1).point)
        if swept is None:
            return None
        direction = self._direction(swept)
        slope = direction.dot(swept.gradient)
        if not slope < 0:
            self._window.clear()
            if not (self._reverse and slope > 0):
                return swept
            direction = -direction
        step = self._line_search._search(Line(swept, direction), iteration)
        if step is None:
            self._window.clear()
            return swept
        return step.point

    def _direction(self, swept: Point[Any]) -> Array:
        space = swept.problem.space
        changes = np.array([space.project(swept.x, g) for _, g in self._window])
        changes -= swept.gradient
        normal = changes @ changes.T
        largest = normal.diagonal().max()
        if not 0 < largest < np.inf:
            return np.zeros_like(swept.x)
        normal[np.diag_indices_from(normal)] += _REGULARIZATION * largest
        shares = np.linalg.solve(normal, changes @ swept.gradient)
        direction: Array = shares @ [space.away(swept.x, x) for x, _ in self._window]
        return direction
