"""Tucker's stationarity, which a direction that dwarfs the others must not deceive."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from npqn._core.arrays import EPSILON, Array, Floats, norm
from npqn._fitting.problem import DWARFING, DecompositionProblem
from npqn._solver.problem import Point

#: From a gradient to its part for each mode.
Unpack: TypeAlias = Callable[[Array], Mapping[int, Array]]

# Above this no run is about to stop, and a closer look would be wasted.
_NEAR = 1e-3


def singular_axes(core: Floats, mode: int) -> tuple[Array, Array, Array]:
    """The eigenvalues and eigenvectors of an unfolding's Gram matrix, and that matrix."""
    unfolded = core.swapaxes(0, mode).reshape(core.shape[mode], -1).astype(np.float64)
    gram = unfolded @ unfolded.T
    squares, axes = np.linalg.eigh(gram)
    return squares, axes, gram


def stationarity(
    problem: DecompositionProblem[Any],
    point: Point[Any],
    gradient: Array,
    unpack: Unpack,
    core: Floats,
    squared_model: float,
) -> float:
    """The gradient against the whole model, and each singular direction of the core that
    is far smaller against its own size."""
    residual = problem.residual_norm(point)
    plain = problem.cosine(norm(gradient), squared_model, residual)
    if not plain < _NEAR or (DWARFING * residual) ** 2 >= problem.squared_norm:
        return plain
    total = 0.0
    for mode, slope in unpack(gradient).items():
        squares, axes, gram = singular_axes(core, mode)
        lengths = np.linalg.norm(slope @ axes, axis=0)
        # Each column of the gradient is a difference of terms as large as the Gram's.
        rounding = 16 * EPSILON * np.linalg.norm(gram, axis=0) @ np.abs(axes)
        sizes = DWARFING * np.sqrt(np.maximum(squares, residual * residual))
        total += float(np.sum((np.maximum(lengths - rounding, 0) / sizes) ** 2))
    return max(plain, math.sqrt(total) / residual)
