"""The paper's linear case: symmetric positive definite systems, as one more problem."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from npqn._core import checks
from npqn._core.arrays import EPSILON, Array, norm
from npqn._core.context import call
from npqn._solver import loop
from npqn._solver.methods import NCG, Method, as_method
from npqn._solver.minimize import as_optimize_result
from npqn._solver.problem import Point, QuadraticProblem
from npqn._solver.report import Callback
from npqn._solver.stopping import Limits

__all__ = ["solve", "sor", "ssor"]

_ASYMMETRY = 1e-10  # relative to the largest entry


class _System(QuadraticProblem[Array]):
    """f = x'Ax/2 - b'x. The work of a point is its gradient, Ax - b."""

    def __init__(
        self, A: LinearOperator[Any], b: Array, preconditioner: LinearOperator[Any] | None
    ) -> None:
        self._A, self._b, self._preconditioner = A, b, preconditioner
        self._unit = norm(b) or 1.0
        self.n_step = 0

    def evaluate(self, x: Array) -> tuple[float, Array]:
        gradient = self._A.matvec(x) - self._b
        return 0.5 * float(x.dot(gradient - self._b)), gradient

    def gradient(self, point: Point[Array]) -> Array:
        return point.work

    def precondition(self, point: Point[Array]) -> Array:
        # Taken as x - sweep(x), a small correction would lose its digits.
        self.n_step += 1
        if self._preconditioner is None:
            return point.work
        return np.array(self._preconditioner.matvec(point.work), dtype=np.float64)

    def sweep(self, point: Point[Array]) -> Array:
        return point.x - point.preconditioned

    def curvature(self, direction: Array) -> float:
        curvature = float(direction.dot(self._A.matvec(direction)))
        if curvature < 0:
            raise ValueError("A must be positive definite, but has negative curvature")
        return curvature

    def present(self, x: Array) -> Array:
        return x.copy()

    def stationarity(self, point: Point[Array]) -> float:
        return norm(point.work) / self._unit

    def rounding(self, point: Point[Array]) -> float:
        return 64 * EPSILON * abs(point.objective)


def _matrix(name: str, value: Any) -> Any:
    """A finite, square float64 matrix, dense or sparse."""
    if scipy.sparse.issparse(value):
        matrix: Any = scipy.sparse.csr_array(cast(Any, value))
        checks.finite_array(name, matrix.data)
    else:
        matrix = checks.finite_array(name, value)
    return _square(name, matrix).astype(np.float64, copy=False)


def _square(name: str, matrix: Any) -> Any:
    if len(matrix.shape) != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    return matrix


def _operator(name: str, value: Any, *, symmetric: bool) -> LinearOperator[Any]:
    if isinstance(value, LinearOperator):
        if np.dtype(value.dtype).kind == "c":
            raise TypeError(f"{name} must be real, not dtype {value.dtype}")
        return aslinearoperator(_square(name, value))
    matrix = _matrix(name, value)
    if symmetric and abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
        raise ValueError(f"{name} must be symmetric, but differs from its transpose")
    return aslinearoperator(matrix)


def _with_exact_steps(method: object, preconditioned: bool) -> Method:
    cg = NCG("tp" if preconditioned else "plain", restart=None)
    chosen: Any = as_method(method, own_name="cg") or cg
    if hasattr(chosen, "line_search"):
        chosen = dataclasses.replace(chosen, line_search="exact")
    assert isinstance(chosen, Method)
    return chosen


def solve(
    A: Any,
    b: ArrayLike,
    *,
    method: str | Method,
    preconditioner: Any = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 1000,
    callback: Callback | None = None,
) -> OptimizeResult:
    """Solve ``A x = b`` by minimizing ``x'Ax/2 - b'x``, with exact steps.

    Parameters
    ----------
    A : array_like, sparse array or LinearOperator
        Symmetric and positive definite.
    b : array_like
        A vector.
    method : str or method object
        Any method, whose line search is replaced by the exact step; or "cg", which is
        NCG without restarts, preconditioned if there is a preconditioner.
    preconditioner : array_like, sparse array or LinearOperator, optional
        An approximate inverse ``P`` of `A`, such as `sor` or `ssor` gives. The sweep is
        ``x - P (A x - b)``; by default ``P`` is the identity, which is Richardson's
        iteration. The plain forms do not use it, and the TP forms expect it symmetric.
    x0 : array_like, optional
        The start; zero by default.
    tol : float
        A bound on ``norm(b - A x) / norm(b)``.
    max_iter : int
    callback : callable, optional
        Called with a `State` after each iteration. A true return stops the run.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `npqn.minimize`.

    Examples
    --------
    >>> A, b = npqn.datasets.poisson_2d(30)
    >>> P = npqn.linear.ssor(A, omega=1.8)
    >>> result = npqn.linear.solve(A, b, method="lbfgs-tp", preconditioner=P)
    >>> result.success, result.nit < 30
    (True, True)
    """
    limits = Limits.checked(tol, max_iter)
    chosen = _with_exact_steps(method, preconditioner is not None)
    if callback is not None:
        checks.function("callback", callback)
    A = _operator("A", A, symmetric=True)
    if preconditioner is not None:
        preconditioner = _operator("preconditioner", preconditioner, symmetric=False)
        if preconditioner.shape != A.shape:
            raise ValueError(
                f"preconditioner must have A's shape {A.shape}, not {preconditioner.shape}"
            )
    b = checks.finite_array("b", b, A.shape[:1])
    start = np.zeros(b.shape) if x0 is None else checks.finite_array("x0", x0, b.shape)
    if b.any() and not 1e-140 < np.abs(b).max() < 1e140:
        raise ValueError("b must have a largest entry between 1e-140 and 1e140; rescale it")
    problem = _System(A, b, preconditioner)
    point = Point(problem, start.copy())
    if not np.isfinite(point.objective):
        raise ValueError("A @ x0 must be finite, but holds NaN or infinity")
    with call():
        run = loop.solve(point, chosen, limits, callback)
    return as_optimize_result(run, problem.n_step)


def _splitting(A: Any, omega: float) -> tuple[Any, Array]:
    matrix = scipy.sparse.csc_array(_matrix("A", A))
    checks.number("omega", omega, 0, 2, ends="()")
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        i = int(np.argmin(diagonal))
        raise ValueError(
            f"A must have a positive diagonal, but A[{i}, {i}] is {diagonal[i]}"
        )
    return matrix, diagonal


def _substitution(strict: Any, diagonal: Array, omega: float) -> Callable[[Array], Array]:
    """The inverse of diagonal + omega * strict, which is triangular."""
    triangle = scipy.sparse.csc_array(scipy.sparse.diags_array(diagonal) + omega * strict)
    # Without reordering or pivoting there is no fill, and each solve is one compiled call.
    factors = splu(triangle, permc_spec="NATURAL", diag_pivot_thresh=0)
    return lambda vector: factors.solve(np.ravel(vector).astype(np.float64))


def sor(A: Any, omega: float = 1.0) -> LinearOperator[np.float64]:
    """The SOR preconditioner ``omega (D + omega L)^-1``; Gauss-Seidel at ``omega=1``.

    Parameters
    ----------
    A : array_like or sparse array
        With a positive diagonal ``D`` and strict lower triangle ``L``.
    omega : float
        In (0, 2).

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It is not symmetric.
    """
    matrix, diagonal = _splitting(A, omega)
    forward = _substitution(scipy.sparse.tril(matrix, -1), diagonal, omega)
    return LinearOperator(matrix.shape, lambda v: omega * forward(v), dtype=np.float64)


def ssor(A: Any, omega: float = 1.0) -> LinearOperator[np.float64]:
    """The SSOR preconditioner; symmetric Gauss-Seidel at ``omega=1``.

    It is ``omega (2 - omega) (D + omega U)^-1 D (D + omega L)^-1``.

    Parameters
    ----------
    A : array_like or sparse array
        With a positive diagonal ``D`` and strict triangles ``L`` and ``U``.
    omega : float
        In (0, 2).

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
    """
    matrix, diagonal = _splitting(A, omega)
    forward = _substitution(scipy.sparse.tril(matrix, -1), diagonal, omega)
    backward = _substitution(scipy.sparse.triu(matrix, 1), diagonal, omega)
    middle = omega * (2 - omega) * diagonal
    return LinearOperator(
        matrix.shape, lambda v: backward(middle * forward(v)), dtype=np.float64
    )
