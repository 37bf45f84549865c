"""The part of a problem that all decompositions have in common."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from npqn._core.arrays import Array, Layout
from npqn._solver.problem import Point, Problem, Work
from npqn._tensor.data import Data

SWEEPS = ("forward", "symmetric")

# An exact fit has no residual to measure the gradient against.
_LEAST_RELATIVE_RESIDUAL = 1e-6
#: A part of a model that is more than this many times smaller than the whole, as a signal
#: beside an offset is, has its gradient measured against so many times its own size.
DWARFING = 100
# What a reported relative error may owe to rounding.
_ERROR_ACCURACY = 5e-13


class DecompositionProblem(Problem[Work]):
    """The fit of a model to data: by least squares, unless a subclass says otherwise."""

    #: What turns the norm of this problem's gradient into that for the user's data.
    gradient_scale: float
    #: Those whose factor may be multiplied by a matrix, for the same model.
    turning_modes: tuple[int, ...] = ()

    def __init__(
        self, data: Data, modes: Sequence[int], layout: Layout, sweep: str
    ) -> None:
        """The unknowns are a factor matrix for each of `modes`, held as in `layout`."""
        self.data, self.modes, self.layout, self.sweep_kind = data, modes, layout, sweep
        self.sweep_modes = (*modes, *(modes[-2::-1] if sweep == "symmetric" else ()))
        self.squared_norm = data.squared_norm
        self._least_squared = _LEAST_RELATIVE_RESIDUAL**2 * self.squared_norm

    def pack(self, factors: Mapping[int, Array]) -> Array:
        return self.layout.pack([factors[mode] for mode in self.modes])

    def unpack(self, x: Array) -> dict[int, Array]:
        return dict(zip(self.modes, self.layout.unpack(x), strict=True))

    def lifted(self, factors: dict[int, Array], bases: Mapping[int, Array]) -> Array:
        """Return the point that has these factors in the coordinates of some bases."""
        return self.pack(factors | {n: basis @ factors[n] for n, basis in bases.items()})

    @abstractmethod
    def exact_squared_residual(self, point: Point[Work]) -> float:
        """Return the weighted squared distance of the data from the model's mean."""

    def squared_residual(self, point: Point[Work]) -> float:
        """Return the same as cheaply as can be, perhaps as a difference of large sums."""
        return self.exact_squared_residual(point)

    def misfit_scale(self, point: Point[Work]) -> float:
        """Return what squared gradients and gains in the objective are measured against.

        Under least squares it is the squared residual. Each other loss has its analogue.
        """
        return self.squared_residual(point)

    def unscaled(self, objective: Any) -> Any:
        """Return an objective in the user's unit, in which it may overflow."""
        return self.data.unscaled(objective)

    def penalty(self, point: Point[Work]) -> float:
        """Return the model's penalty, whatever the scaling of its factors at this point."""
        return 0.0

    def loss(self, point: Point[Work], relative_error: float) -> float:
        """Return the objective without the `penalty`, and without cancellation."""
        return 0.5 * relative_error**2 * self.squared_norm

    def lies_in_gaps(self, point: Point[Work]) -> bool:
        """Whether the model is far larger where entries are missing than on the data."""
        return False

    def is_saddle(self, point: Point[Work]) -> bool:
        """Return whether a stationary point is plainly no minimum."""
        return False

    def may_run_away(self, point: Point[Work]) -> bool:
        """Whether a low objective here is no sign of a minimum."""
        return self.lies_in_gaps(point)

    def residual_norm(self, point: Point[Work]) -> float:
        """Return the root of `misfit_scale`, kept from zero for an exact fit."""
        squared = self.misfit_scale(point)
        return math.sqrt(self._least_squared if squared < self._least_squared else squared)

    def cosine(self, slope: float, squared_model: float, residual: float) -> float:
        """Return `slope` over the norms of the model and the residual. It has no unit."""
        if not squared_model > 0:
            return math.inf if self.squared_norm else 0.0
        bound = math.sqrt(squared_model) * residual
        return slope / bound if bound else math.inf

    def relative_error(self, point: Point[Work]) -> float:
        if self.squared_norm == 0:
            return 0.0
        error = math.sqrt(max(self.squared_residual(point), 0) / self.squared_norm)
        if self.rounding(point) > _ERROR_ACCURACY * error * self.squared_norm:
            error = math.sqrt(self.exact_squared_residual(point) / self.squared_norm)
        return error


class ComponentProblem(DecompositionProblem[Work]):
    """The fit of a model that is a weighted sum of components."""

    @abstractmethod
    def components(self, x: Array) -> tuple[Array, list[Array]]:
        """Return their weights, and the factors."""
