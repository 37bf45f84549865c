"""What the solver asks of a problem, and the points that it gets in return."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from npqn._core.arrays import EPSILON, Array, norm
from npqn._solver.space import Space

Work = TypeVar("Work")


class Point(Generic[Work]):
    """An evaluated point. What else is asked of it is computed once, on demand.

    `work` is whatever the problem wants back from its evaluation when it is asked for
    the gradient or the sweep, such as partial contractions. No vector is ever changed.
    """

    __slots__ = (
        "_gradient",
        "_preconditioned",
        "_swept",
        "objective",
        "problem",
        "work",
        "x",
    )

    def __init__(
        self, problem: "Problem[Work]", x: Array, known: tuple[float, Work] | None = None
    ) -> None:
        """`known` is its evaluation, where that has been had in another way."""
        problem.n_eval += 1
        self.problem = problem
        self.x = x
        self.objective, self.work = known or problem.evaluate(x)
        self._gradient: Array | None = None
        self._swept: Array | None = None
        self._preconditioned: Array | None = None

    @property
    def gradient(self) -> Array:
        if self._gradient is None:
            self._gradient = self.problem.gradient(self)
        return self._gradient

    @property
    def swept(self) -> Array:
        """Where one sweep leads."""
        if self._swept is None:
            self._swept = self.problem.sweep(self)
        return self._swept

    @property
    def preconditioned(self) -> Array:
        """The preconditioned gradient: minus the move that one sweep makes."""
        if self._preconditioned is None:
            self._preconditioned = self.problem.precondition(self)
        return self._preconditioned

    @property
    def residual(self) -> Array:
        """The gradient, or in a problem without one the preconditioned gradient."""
        return self.gradient if self.problem.has_gradient else self.preconditioned


class Problem(ABC, Generic[Work]):
    """An objective to minimize, and a slow fixed-point sweep that lowers it."""

    space = Space()
    has_gradient = True
    has_sweep = True
    #: What L-Broyden's "auto" scaling means when there is a preconditioner.
    broyden_scaling = "gamma"
    #: The most steps that the method "auto" should remember, where they are dear.
    longest_history: int | None = None
    n_eval = 0

    @abstractmethod
    def evaluate(self, x: Array) -> tuple[float, Work]:
        """The objective, which need not be finite, and the work to pass on."""

    @abstractmethod
    def gradient(self, point: Point[Work]) -> Array: ...

    @abstractmethod
    def sweep(self, point: Point[Work]) -> Array: ...

    @abstractmethod
    def present(self, x: Array) -> Any:
        """A copy of a point in the form that the user knows."""

    def precondition(self, point: Point[Work]) -> Array:
        return self.space.away(point.x, point.swept)

    def stationarity(self, point: Point[Work]) -> float:
        """What the tolerance bounds."""
        return norm(point.residual)

    def rounding(self, point: Point[Work]) -> float:
        """The size of a change in the objective that may be mere rounding."""
        return 8 * EPSILON * abs(point.objective)

    def divergence_watch(self) -> Callable[[Point[Work]], bool]:
        """A test, shown each iterate of one run, of whether no minimum lies ahead."""
        return lambda point: False


class QuadraticProblem(Problem[Work]):
    """A problem that has an exact step along any line."""

    @abstractmethod
    def curvature(self, direction: Array) -> float:
        """The second derivative of the objective along `direction`."""
