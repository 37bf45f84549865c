"""A smaller problem that stands for a full one, and the way between their unknowns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

from npqn._core.arrays import Array
from npqn._fitting.fit import Fit, Options, fit
from npqn._fitting.problem import DecompositionProblem
from npqn._solver.methods import Method
from npqn._solver.report import State

P = TypeVar("P", bound=DecompositionProblem[Any])


class Coordinates(NamedTuple):
    """How one mode's factor is taken to the smaller problem, and back."""

    from_full: Callable[[Array], Array]
    to_full: Callable[[Array], Array]

    @classmethod
    def in_basis(cls, basis: Array) -> Self:
        """Return those in a basis with orthonormal columns."""
        return cls(lambda factor: basis.T @ factor, lambda factor: basis @ factor)


@dataclass(frozen=True)
class Reduction(Generic[P]):
    full: P
    problem: P
    #: By mode. Any other mode has the same factor in both problems.
    coordinates: Mapping[int, Coordinates]
    #: Whether the smaller problem has the full objective, wherever its factors go.
    exact: bool = True
    #: What turns a change in the smaller problem's objective into one in the full's.
    weight: float = 1.0

    def from_full(self, x: Array) -> Array:
        factors = self.full.unpack(x)
        changed = {n: way.from_full(factors[n]) for n, way in self.coordinates.items()}
        return self.problem.pack(factors | changed)

    def to_full(self, x: Array) -> Array:
        factors = self.problem.unpack(x)
        changed = {n: way.to_full(factors[n]) for n, way in self.coordinates.items()}
        return self.full.pack(factors | changed)

    def fit(
        self,
        starts: Iterable[Array],
        method: Method,
        options: Options,
        present: Callable[[Array], list[Array]],
    ) -> Fit[Any]:
        """Fit the smaller problem from its own starts, and return the full one's fit.

        A callback's factors are packed, taken to the full problem and given to `present`.
        """
        if callback := options.callback:

            def tell(state: State) -> object:
                x = self.to_full(self.problem.layout.pack(state.x))
                return callback(replace(state, x=present(x)))

            options = replace(options, callback=tell)
        return fit(self.problem, starts, method, options).lifted(self.full, self.to_full)
