"""The start and the method "auto" for a complete matrix."""

import numpy as np

from npqn._core.arrays import Array, factor_layout
from npqn._core.context import current
from npqn._models.cp.auto.extrapolation import Extrapolation
from npqn._models.cp.effort import LOW_RANK
from npqn._models.cp.model import balanced, normalized
from npqn._models.cp.problem import CPProblem
from npqn._models.cp.starts import workable
from npqn._solver.loop import solve
from npqn._solver.methods import Method
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.spectrum import by_gram
from npqn._tensor.costs import projections_are_cheap
from npqn._tensor.protocol import Tensor
from npqn.kernels._serial import Contracted

# Subspace iteration takes so many further vectors, and multiplies so often by X X'.
_SPARE, _POWER = 8, 2
# An exact SVD costs no more while the short side has at most so many entries per vector.
_SHORT = 24
# NMF begins with a surplus component for every so many, if that makes at least so many.
_SURPLUS, _LEAST_SURPLUS = 3, 4
# The plain fit goes further than the pruned one, so that a mere early lead does not win.
_PLAIN, _WIDE, _PRUNED = Limits(3e-4, 10), Limits(1e-3, 2), Limits(3e-4, 3)
_SWEEPS = 10
# It makes the Gram matrix of dependent columns invertible.
_JITTER = 1e-10


def is_plain_matrix(problem: CPProblem) -> bool:
    """Return whether it is complete, with no constraints but bounds at zero and a ridge."""
    held = problem.constraints
    others = held.fixed or held.shapes or held.damping is not None
    return len(problem.modes) == 2 and problem.data.gaps is None and not others


def is_nmf(problem: CPProblem) -> bool:
    """Return whether it is such a matrix, non-negative, for which extrapolation pays.

    On dense data of low rank L-BFGS is as fast, and its history is no burden.
    """
    large = problem.rank > LOW_RANK or not projections_are_cheap(problem.data.tensor)
    return large and is_plain_matrix(problem) and len(problem.constraints.nonnegative) == 2


def nmf_method() -> Method:
    return Extrapolation(_SWEEPS)


def matrix_start(problem: CPProblem) -> Array:
    """Return the truncated SVD; for NMF of high rank, the better of two rough fits.

    Many poor minima of NMF spend two components on one part, and miss another part. So the
    first fit begins with surplus components, which are then pruned.
    """
    rank = problem.rank
    wide = min(rank + rank // _SURPLUS, *problem.data.tensor.shape)
    if not is_nmf(problem) or wide < rank + _LEAST_SURPLUS:
        return _singular_start(problem)
    surplus = CPProblem(problem.data, wide, problem.sweep_kind, problem.constraints)
    end = _rough_fit(surplus, _singular_start(surplus), _WIDE)
    pruned = problem.layout.pack(_pruned(surplus.layout.unpack(end.x), rank))
    fits = [_rough_fit(problem, workable(problem, pruned), _PRUNED)]
    if not current().expired:
        fits.append(_rough_fit(problem, _singular_start(problem), _PLAIN))
    return min(fits, key=lambda point: point.objective).x


def _rough_fit(problem: CPProblem, start: Array, limits: Limits) -> Point[Contracted]:
    swept = Point(problem, start).swept  # a usable model, even if there is no time left
    return solve(Point(problem, swept), nmf_method(), limits).point


def _pruned(factors: list[Array], rank: int) -> list[Array]:
    """Remove in turn the component that the others can best stand in for.

    Its column in one mode is nearly a combination of the other columns there. So their
    partners in the other mode take over its share.
    """
    rows = [factor.T.copy() for factor in factors]
    for count in range(len(rows[0]), rank, -1):
        grams = np.array([a @ a.T for a in rows])
        inverses = np.linalg.inv(grams + _JITTER * (grams.max() or 1) * np.eye(count))
        losses = grams.diagonal(0, 1, 2)[::-1] / inverses.diagonal(0, 1, 2)
        mode, r = divmod(int(losses.argmin()), count)
        shares, other = -inverses[mode, r] / inverses[mode, r, r], rows[1 - mode]
        rows[1 - mode] = np.maximum(other + np.outer(shares, other[r]), 0)
        rows = [np.delete(a, r, axis=0) for a in rows]
    return balanced(*normalized([a.T for a in rows]))


def _singular_start(problem: CPProblem) -> Array:
    """Return the truncated SVD; under bounds, its larger parts of one sign (NNDSVD)."""
    tensor, rank = problem.data.tensor, problem.rank
    short, bounded = int(np.argmin(tensor.shape)), problem.constraints.nonnegative
    # Dense data of some size is better left to the solver's own subspace expansion.
    large = projections_are_cheap(tensor) and min(tensor.shape) > _SHORT * (rank + _SPARE)
    units, scores = (_rough_svd if bounded or large else _svd)(tensor, short, rank)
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


def _svd(tensor: Tensor, mode: int, rank: int) -> tuple[Array, Array]:
    """Return the leading singular vectors of a mode, and the projection on them."""
    units = tensor.spectrum(mode, rank).vectors(rank)
    if not units.size:
        return units, np.zeros((tensor.shape[1 - mode], 0))
    values = tensor.project({mode: units}).values
    return units, np.asarray(values if mode else values.T, float)


def _rough_svd(tensor: Tensor, mode: int, rank: int) -> tuple[Array, Array]:
    """Return about the same, by a few steps of subspace iteration."""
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
