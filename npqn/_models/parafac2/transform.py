"""The weights of new slices, under a model's B and C."""

from collections.abc import Mapping, Sequence

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._fitting.fit import Options, fit
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.model import balanced
from npqn._models.parafac2.observed import ObservedProblem
from npqn._models.parafac2.problem import Parafac2Problem
from npqn._models.parafac2.slices import Slices
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn.kernels._serial import Contracted

_OPTIONS = Options(Limits(1e-9, 1000))
# It keeps the scores of a row with too few entries at zero, in a start.
_DAMPING = 1e-10


class _Weighing(Parafac2Problem):
    """Only A moves."""

    def evaluate(self, x: Array) -> tuple[float, Contracted]:
        objective, work = super().evaluate(x)
        work.gradient[self.layout.spans[0].stop :] = 0
        return objective, work

    def sweep(self, point: Point[Contracted]) -> Array:
        return self.updated(point, (0,)).copy()

    def slope_cosine(self, point: Point[Contracted], residual: float) -> float:
        slope = np.linalg.norm(point.gradient) * np.linalg.norm(
            self.layout.view(point.x, 0)
        )
        return self.cosine(float(slope), point.work.squared_model, residual)


def new_rows(
    slices: Slices,
    gaps: Indices,
    weights: Array,
    factors: Sequence[Array],
    constraints: Constraints,
    known: Mapping[int, tuple[Array, Array]],
) -> tuple[Array, Array]:
    """Return rows on the scale of the model's A, and each slice's squared residual.

    A slice's problem has several minima. So one that the model was fitted to begins
    where that fit ended: it is `known`, with its row of A and its projection.
    """
    complete = _Weighing(slices, len(weights), constraints)
    _, b, c = balanced(weights / slices.scale, factors)
    scores = _row_scores(slices, gaps, c)
    # A profile has the length of its column of B, and the profiles its inner products.
    products = np.array([each.T @ each for each in np.split(scores, slices.starts[1:-1])])
    lengths = np.linalg.norm(b, axis=0)
    a: Array = np.sqrt(np.einsum("krr->kr", products)) / np.where(lengths > 0, lengths, 1)
    if 0 not in constraints.nonnegative:
        signs = np.where(np.linalg.eigh(products * (b.T @ b))[1][..., -1] < 0, -1, 1)
        a *= signs
        a[a.sum(axis=1) < 0] *= -1
    share = (weights / slices.scale) ** (1 / 3)
    for k, (row, projection) in known.items():
        a[k] = row * share
        scores[slices.starts[k] : slices.starts[k + 1]] = projection @ b * a[k]
    problem: Parafac2Problem | ObservedProblem = complete
    start = complete.shaped(complete.layout.pack([a, b, c]))
    if gaps.size:
        problem = ObservedProblem(complete, gaps)
        start = problem.extended(start, (scores @ c.T).take(gaps))
    point = fit(problem, [start], MONOTONE_LBFGS, _OPTIONS).point  # type: ignore[misc]
    if isinstance(problem, ObservedProblem):
        residuals = problem.row_residuals(point)
    else:
        weighted = problem.rows(point.x, problem.projections(point.x))
        residuals = slices.row_residuals(weighted, c)
    rows: Array = np.divide(
        complete.layout.view(point.x, 0), share, np.zeros(a.shape), where=share > 0
    )
    return rows, np.add.reduceat(residuals, slices.starts[:-1])


def _row_scores(slices: Slices, gaps: Indices, columns: Array) -> Array:
    """Each row's least-squares coefficients."""
    if not gaps.size:
        return slices.matrix @ np.linalg.pinv(columns).T
    present = np.ones(slices.matrix.shape)
    present.put(gaps, 0)
    normals = np.tensordot(present, columns[:, :, None] * columns[:, None], 1)
    normals += _DAMPING * (np.sum(columns**2) or 1) * np.eye(columns.shape[1])
    targets = (slices.matrix @ columns)[..., None]
    return np.asarray(np.linalg.solve(normals, targets)[..., 0], np.float64)
