"""How well the data determines each entry of a CP model's factors.

Once the other modes are held fixed, each row of a factor is a linear regression.
"""

import functools
import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from npqn._core.arrays import Array
from npqn._fitting.open_entries import OPEN, OpenEntries, inverse_diagonals, open_in
from npqn._models.cp.problem import CPProblem
from npqn._models.cp.starts import data_norm
from npqn._solver.problem import Point
from npqn.kernels._serial import Contracted

# A ridge of this many times the `prior` has settled them.
_SETTLING = 5


def prior(problem: CPProblem, variance: float) -> float:
    """The ridge of a Gaussian prior that expects factors of the data's own size.

    It is the noise's variance over the mean square of a balanced factor's entries.
    """
    # The fitted weights may have run away, so the data's norm stands for them.
    weight, order = data_norm(problem) / math.sqrt(problem.rank), len(problem.modes)
    mean_square = weight ** (2 / order) * order / sum(problem.data.tensor.shape)
    return variance / mean_square if variance else 0.0


class Uncertainty:
    def __init__(self, point: Point[Contracted], squared_residual: float) -> None:
        self._point = point
        self._problem = problem = cast(CPProblem, point.problem)
        shape, gaps = problem.data.tensor.shape, problem.data.gaps
        entries = float(gaps.counts[0].sum()) if gaps else math.prod(shape)
        unknowns = problem.rank * (sum(shape) - len(shape) + 1)
        #: That of the noise in an entry of weight 1.
        self.variance = squared_residual / max(entries - unknowns, 1)
        self._mean_weight = gaps.mean_weight if gaps else 1.0

    @functools.cached_property
    def _grams(self) -> Array:
        factors = self._problem.layout.unpack(self._point.x)
        return np.array([factor.T @ factor for factor in factors])

    def standard_errors(self, mode: int) -> Array:
        """Those of the unit columns. They are infinite in a component without weight."""
        normals = self._problem.row_matrices(self._point, mode)
        shape = self._problem.layout.shapes[mode]
        return np.broadcast_to(self._errors(mode, normals), shape).copy()

    def open_entries(self) -> Iterator[OpenEntries]:
        """Rows with fewer entries than the rank are left out, as `Input` names those."""
        problem = self._problem
        gaps, fixed = problem.data.gaps, problem.constraints.fixed
        if gaps is None or problem.ridge >= _SETTLING * prior(problem, self.variance):
            return
        for mode in (mode for mode in problem.modes if mode not in fixed):
            errors = self.standard_errors(mode)
            errors[gaps.counts[mode] < problem.rank] = 0
            if errors.max() * math.sqrt(len(errors)) > OPEN:
                yield from open_in(mode, errors, self._errors(mode, None))

    def _errors(self, mode: int, normals: Array | None) -> Array:
        """From each row's normal matrix, or else from that of evenly spread weights."""
        even = self._mean_weight * np.delete(self._grams, mode, axis=0).prod(axis=0)
        squares = self._grams[mode].diagonal()
        live = even.diagonal() * squares > 0
        # A unit diagonal keeps a small component from passing for a dependent one.
        scales = live / np.sqrt(np.where(live, even.diagonal(), 1))
        systems = (even[None] if normals is None else normals) * np.outer(scales, scales)
        held = self._problem.constraints.stiffness(mode) / self._mean_weight * live
        systems += np.diag(self._problem.ridge * scales**2 + held)
        variances = inverse_diagonals(systems) * self.variance
        errors = scales * np.sqrt(variances / np.where(live, squares, 1))
        return np.where(live, errors, np.inf)
