"""CP under a robust loss, as a problem for the solver.

At every point the loss has the gradient of a weighted least-squares problem, and lies below
it. So that problem's sweep is ours.
"""

import math

import numpy as np

from npqn._core.arrays import EPSILON, Array, Floats
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses.observations import Dense, filled
from npqn._models.cp.problem import WeightedProblem
from npqn._solver.problem import Point
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.data import Data
from npqn._tensor.gaps.dense import Reweighted
from npqn.kernels._serial import Contracted
from npqn.losses._base import Robust


class RobustProblem(WeightedProblem):
    def __init__(
        self,
        dense: Dense,
        tame: Data,
        rank: int,
        sweep: str,
        constraints: Constraints,
        loss: Robust,
    ) -> None:
        """Sizes are judged by the `tame` data, whose outliers have been cut.

        The loss is in the unit of both, and may be replaced between runs.
        """
        self.robust, self._dense, self._held = loss, dense, np.empty(0)
        given, shape = dense.weights, dense.tensor.shape
        gaps = Reweighted(
            filled(tame), np.ones(shape, bool) if given is None else given > 0
        )
        data = Data(gaps.weighted, tame.squared_norm, tame.scale, gaps)
        super().__init__(data, rank, sweep, constraints)
        self._buffers = [each.project({}).values for each in (gaps.weights, gaps.weighted)]

    def _reweight(self, x: Array) -> tuple[float, float]:
        self._held, (tensor, given) = x, self._dense
        model = cp_array(self.layout.unpack(x))
        return self.robust._reweight(tensor.values, model, given, *self._buffers)

    def evaluate(self, x: Array) -> tuple[float, Contracted]:
        loss, squares = self._reweight(x)
        mttkrps, partials = self._contract(x)
        work = self.evaluated(x, mttkrps, (*partials, squares))[1]
        return loss + work.penalty, work

    def updated(self, point: Point[Contracted], modes: tuple[int, ...]) -> Array:
        if self._held is not point.x:
            self._reweight(point.x)
        return super().updated(point, modes)

    def rounding(self, point: Point[Contracted]) -> float:
        spread = math.sqrt(point.work.magnitude) * math.sqrt(self.misfit_scale(point))
        return 8 * EPSILON * (point.objective + spread)

    def loss(self, point: Point[Contracted], relative_error: float) -> float:
        return point.objective - point.work.penalty

    def misfit_scale(self, point: Point[Contracted]) -> float:
        """Return the squared norm of the loss's derivative, which no outlier can swell."""
        return float(point.work.partials[2])

    def exact_squared_residual(self, point: Point[Contracted]) -> float:
        model = cp_array(self.layout.unpack(point.x))
        return self._weighted_squares(self._dense.tensor.values - model)

    squared_residual = exact_squared_residual  # the objective does not tell it

    def relative_error(self, point: Point[Contracted]) -> float:
        whole = self._weighted_squares(self._dense.tensor.values)
        return math.sqrt(self.exact_squared_residual(point) / whole) if whole else 0.0

    def _weighted_squares(self, values: Floats) -> float:
        given = self._dense.weights
        return float(np.sum(values**2 if given is None else given * values**2))
