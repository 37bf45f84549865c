"""A user's own functions, as a problem."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array, Layout
from npqn._solver.manifold_space import ManifoldSpace
from npqn._solver.problem import Point, Problem
from npqn._solver.space import Space
from npqn.manifolds import Euclidean, Grassmann, Product


class Structure:
    """How the solver's vector is shown to the user: as one array, or a list of them."""

    def __init__(self, x0: object, manifold: object) -> None:
        # A list of numbers, nested or not, is one array, as it is to NumPy.
        self._several = isinstance(manifold, Product) or (
            isinstance(x0, list | tuple) and any(isinstance(a, np.ndarray) for a in x0)
        )
        self._container: Any = tuple if isinstance(x0, tuple) else list
        parts = checks.sequence("x0", x0, "arrays") if self._several else [x0]
        arrays = [checks.finite_array("x0", part) for part in parts]
        self.layout = Layout(array.shape for array in arrays)
        if self.layout.size == 0:
            raise ValueError("x0 must not be empty")
        self.space = Space()
        if manifold is not None:
            parts = self._manifolds(manifold, len(arrays))
            arrays = [m._point("x0", x) for m, x in zip(parts, arrays, strict=True)]
            self.space = ManifoldSpace(parts, self.layout)
        self.start = self.layout.pack(arrays)

    @staticmethod
    def _manifolds(manifold: object, count: int) -> list[Any]:
        if not isinstance(manifold, Euclidean | Grassmann | Product):
            raise TypeError(
                "manifold must be a Euclidean, Grassmann or Product from npqn.manifolds, "
                f"not {checks.describe(manifold)}"
            )
        parts = list(manifold.manifolds) if isinstance(manifold, Product) else [manifold]
        if isinstance(manifold, Euclidean):
            parts *= count
        if len(parts) != count:
            raise ValueError(f"x0 must hold {len(parts)} arrays on {manifold}, not {count}")
        return parts

    def show(self, x: Array) -> Any:
        """A copy, so that a function may change its argument."""
        arrays = self.layout.unpack(x.copy())
        return self._container(arrays) if self._several else arrays[0]

    def take(self, name: str, value: object) -> Array:
        """A copy, so that a function may reuse its buffer."""
        name = f"the value of {name}"
        parts = checks.sequence(name, value, "arrays") if self._several else [value]
        arrays = [checks.real_array(name, part) for part in parts]
        found, wanted = [array.shape for array in arrays], list(self.layout.shapes)
        if found != wanted:
            shapes = (wanted, found) if self._several else (wanted[0], found[0])
            raise ValueError("{} must have x0's shape {}, not {}".format(name, *shapes))
        return self.layout.pack(arrays)


class _Resolution:
    """Learns how coarsely an objective is computed, from the bits of its values.

    One that is a small difference of large terms, or is computed in float32, ends in
    many zero bits, and is far noisier than its own size suggests.
    """

    _SAMPLES = 6
    _COARSEST = 1e-6  # of the largest value: beyond that, round values are a coincidence

    def __init__(self) -> None:
        self._last_bits = deque([0.0], maxlen=self._SAMPLES)
        self._largest = 0.0

    def observe(self, value: float) -> None:
        if value and math.isfinite(value):
            numerator, denominator = value.as_integer_ratio()
            self._last_bits.append((numerator & -numerator) / denominator)
            self._largest = max(self._largest, abs(value))

    def spacing(self) -> float:
        return min(*self._last_bits, self._COARSEST * self._largest)


class UserProblem(Problem[Any]):
    """The work of a point is the gradient, where `fun` returns that too."""

    def __init__(
        self,
        fun: Callable[[Any], Any],
        jac: Callable[[Any], Any] | bool | None,
        step: Callable[[Any], Any] | None,
        structure: Structure,
    ) -> None:
        self._fun, self._jac, self._step = fun, jac, step
        self._structure = structure
        self.space = structure.space
        self.has_gradient = jac is not None
        self.has_sweep = step is not None
        self.n_step = 0
        self._resolution = _Resolution()

    def start(self) -> Point[Any]:
        """The first point, at which every function must be finite."""
        point = Point(self, self._structure.start)
        if not math.isfinite(point.objective):
            raise ValueError(f"fun must be finite at x0, but is {point.objective}")
        if self.has_gradient and not np.isfinite(point.gradient).all():
            raise ValueError("jac must be finite at x0, but holds NaN or infinity")
        if self.has_sweep and not np.isfinite(point.swept).all():
            raise ValueError("step must be finite at x0, but holds NaN or infinity")
        return point

    def evaluate(self, x: Array) -> tuple[float, Array | None]:
        if not np.isfinite(x).all():
            return math.inf, None
        value, gradient = self._fun(self.present(x)), None
        if self._jac is True:
            if not (isinstance(value, tuple | list) and len(value) == 2):
                raise ValueError(
                    "fun must return the objective and its gradient when jac=True, "
                    f"not {checks.describe(value)}"
                )
            value, gradient = value
        elif isinstance(value, tuple):
            raise ValueError("fun must return one number, or jac must be True")
        number = checks.real_array("the value of fun", value)
        if number.size != 1:
            raise ValueError(f"fun must return one number, not {checks.describe(number)}")
        objective = float(number.item())
        self._resolution.observe(objective)
        if self._jac is True and math.isfinite(objective):
            return objective, self._structure.take("fun's gradient", gradient)
        return objective, None

    def gradient(self, point: Point[Array | None]) -> Array:
        gradient = point.work
        if gradient is None:
            assert callable(self._jac)
            gradient = self._structure.take("jac", self._jac(self.present(point.x)))
        return self.space.project(point.x, gradient)

    def sweep(self, point: Point[Any]) -> Array:
        assert self._step is not None
        self.n_step += 1
        swept = self._structure.take("step", self._step(self.present(point.x)))
        return self.space.nearest(swept)

    def present(self, x: Array) -> Any:
        return self._structure.show(x)

    def rounding(self, point: Point[Any]) -> float:
        return max(super().rounding(point), 8 * self._resolution.spacing())
