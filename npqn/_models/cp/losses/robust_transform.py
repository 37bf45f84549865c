"""A model that was fitted under a robust loss, on new samples."""

from npqn._core.arrays import Array
from npqn._fitting.inputs import Input
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses.observations import dense
from npqn._models.cp.losses.robust import RobustProblem
from npqn._models.cp.losses.rows import solved, typical_start, unbalanced
from npqn._models.cp.transform import row_residuals
from npqn._tensor.data import Data
from npqn.losses._base import Robust


def new_rows(
    X: Input,
    data: Data,
    weights: Array,
    factors: list[Array],
    mode: int,
    constraints: Constraints,
    loss: Robust,
) -> tuple[Array, Array]:
    """Return rows on the scale of the model's own factor, and their squared residuals."""
    own = loss._with_width((loss._width or 0) / data.scale)
    rank = len(weights)
    problem = RobustProblem(dense(X, data, loss), data, rank, "forward", constraints, own)
    start = problem.layout.pack(typical_start(data, weights, factors, mode))
    rows = unbalanced(
        data, weights, problem.layout.view(solved(problem, start, mode), mode)
    )
    return rows, row_residuals(data, weights, factors, mode, rows)
