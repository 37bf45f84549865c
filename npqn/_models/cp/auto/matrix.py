"""The start and the method "auto" for a complete matrix."""

import numpy as np

from npqn._core.arrays import Array, factor_layout
from npqn._core.context import current
from npqn._models.cp.auto.extrapolation import Extrapolation
from npqn._models.cp.model import balanced, normalized
from npqn._models.cp.problem import CPProblem
from npqn._models.cp.starts import workable
from npqn._solver.methods import Method
from npqn._tensor.algebra.spectrum import by_gram
from npqn._tensor.protocol import Tensor

# Subspace iteration takes so many further vectors, and multiplies so often by X X'.
_SPARE, _POWER = 10, 2
_SWEEPS = 10


def is_plain_matrix(problem: CPProblem) -> bool:
    """Return whether it is complete, with no constraints but bounds at zero and a ridge."""
    held = problem.constraints
    others = held.fixed or held.shapes or held.damping is not None
    return len(problem.modes) == 2 and problem.data.gaps is None and not others


def is_nmf(problem: CPProblem) -> bool:
    """Return whether it is such a matrix, with at least one non-negative factor."""
    return is_plain_matrix(problem) and bool(problem.constraints.nonnegative)


def nmf_method() -> Method:
    return Extrapolation(_SWEEPS)


def matrix_start(problem: CPProblem) -> Array:
    """Return the truncated SVD; under bounds, its larger parts of one sign (NNDSVD)."""
    tensor, rank = problem.data.tensor, problem.rank
    short, bounded = int(np.argmin(tensor.shape)), problem.constraints.nonnegative
    if bounded:
        units, scores = _rough_svd(tensor, short, rank)
    else:
        units = tensor.spectrum(short, rank).vectors(rank)
        scores = _scores(tensor, short, units)
    pair = [scores, units] if short else [units, scores]

    def cut(sign: Array | int) -> list[Array]:
        signed = enumerate(sign * factor for factor in pair)
        return [np.maximum(a, 0) if mode in bounded else a for mode, a in signed]

    plus, minus = (np.vecdot(A.T, A.T) * np.vecdot(B.T, B.T) for A, B in map(cut, (1, -1)))
    factors = balanced(*normalized(cut(np.where(plus >= minus, 1.0, -1.0))))
    x = np.zeros(problem.layout.size)
    for mode, factor in enumerate(factors):
        problem.layout.view(x, mode)[:, : factor.shape[1]] = factor
    return workable(problem, x)


def _scores(tensor: Tensor, mode: int, units: Array) -> Array:
    if not units.size:
        return np.zeros((tensor.shape[1 - mode], 0))
    values = tensor.project({mode: units}).values
    return np.asarray(values if mode else values.T, float)


def _rough_svd(tensor: Tensor, mode: int, rank: int) -> tuple[Array, Array]:
    """Return about the leading singular vectors of a mode, and the projection on them."""
    width = min(rank + _SPARE, tensor.shape[mode])
    layout, contractor = factor_layout(tensor.shape, width), tensor.contractor(width)
    x = np.zeros(layout.size)
    basis, scores = layout.view(x, mode), layout.view(x, 1 - mode)
    basis[...] = current().rng.standard_normal(basis.shape)
    products, partials = contractor.contract(x)
    turns = (1 - mode, mode) * _POWER + (1 - mode,)
    for n in contractor.alternate(x, products, partials, turns):
        if n == mode:
            basis[...] = np.linalg.qr(layout.view(products, n)).Q
        else:
            scores[...] = layout.view(products, n)
    turn = by_gram(scores.T @ scores, None)[1][:, :rank]
    return basis @ turn, (turn.T @ scores.T).T
