"""The public entry for any fixed-point iteration."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from npqn._core import checks
from npqn._core.context import call
from npqn._solver.line_search import MONOTONE, MoreThuente
from npqn._solver.loop import Run, solve
from npqn._solver.methods import LBFGS, LBroyden, Method, as_method
from npqn._solver.methods.relay import Relay
from npqn._solver.report import Callback
from npqn._solver.status import Status
from npqn._solver.stopping import Limits
from npqn._solver.user_problem import Structure, UserProblem
from npqn.manifolds import Euclidean, Grassmann, Product

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def _automatic(problem: UserProblem) -> Method:
    if not problem.has_sweep:
        return LBFGS("plain", line_search=MoreThuente(curvature=0.9))
    if problem.has_gradient:
        return LBFGS("tp", memory=20, line_search=MONOTONE)
    # LP L-BFGS takes the sweep's Jacobian for symmetric, and relies on the objective to
    # correct it. Once that is lost in rounding, it can wander where L-Broyden does not.
    return Relay((LBFGS("lp", 5, MONOTONE), LBroyden("lp", 10, MONOTONE)))


def as_optimize_result(run: Run[Any], n_step: int) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult  # slow to import

    fields = {
        "x": run.point.problem.present(run.point.x),
        "fun": run.point.objective,
        "success": run.status == Status.CONVERGED,
        "status": run.status,
        "message": run.message,
        "nit": run.n_iter,
        "nfev": run.n_eval,
        "nstep": n_step,
        "history": run.history,
    }
    return OptimizeResult(fields)  # type: ignore[call-arg]  # it is a dict


def minimize(
    fun: Callable[[Any], Any],
    x0: Any,
    *,
    step: Callable[[Any], Any] | None = None,
    jac: Callable[[Any], Any] | bool | None = None,
    method: str | Method = "auto",
    manifold: Euclidean | Grassmann | Product | None = None,
    tol: float = 1e-8,
    max_iter: int = 1000,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> "OptimizeResult":
    """Minimize a function by accelerating an iteration that lowers it.

    Parameters
    ----------
    fun : callable
        The objective. Where it is NaN or infinite, a trial point is rejected.
    x0 : array_like, or list of ndarray
        The start. Every function gets a copy of the point in this structure, and
        `step` and `jac` return the same structure.
    step : callable, optional
        One pass of the slow iteration: it returns the next point.
    jac : callable or True, optional
        The gradient, or True if `fun` returns the objective and the gradient.
        At least one of `step` and `jac` is needed.
    method : str or method object
        "auto" picks a form of L-BFGS that suits the functions given.
    manifold : Euclidean, Grassmann or Product, optional
        The space that `x0` lies in. `jac` may return the ordinary gradient, which is
        projected, and `step` any basis of a subspace.
    tol : float
        A bound on the 2-norm of the gradient, or without `jac` of ``x - step(x)``.
    max_iter : int
    time_limit : float, optional
        In seconds.
    callback : callable, optional
        Called with a `State` after each iteration. A true return stops the run.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With ``x``, ``fun``, ``success``, ``status`` (a `Status`), ``message``, ``nit``,
        ``nfev``, ``nstep`` (the calls of `step`) and ``history``. As in SciPy, a run
        that stops short gives no warning: look at ``success``.

    Examples
    --------
    Gradient descent with a small step would take thousands of passes here.

    >>> d = np.linspace(0.001, 1, 20)
    >>> result = npqn.minimize(lambda x: d @ x**2, np.ones(20), step=lambda x: x - d * x)
    >>> result.success, result.nstep < 200
    (True, True)
    """
    limits = Limits.checked(tol, max_iter)
    chosen = as_method(method)
    jac = None if jac is False else jac
    checks.function("fun", fun)
    for name, value in {"step": step, "jac": jac, "callback": callback}.items():
        if value is not None and not (name == "jac" and value is True):
            checks.function(name, value)
    if step is None and jac is None:
        raise ValueError("minimize needs step (the iteration to accelerate), jac, or both")
    with call(time_limit, progress=progress):
        problem = UserProblem(fun, jac, step, Structure(x0, manifold))
        run = solve(problem.start(), chosen or _automatic(problem), limits, callback)
    return as_optimize_result(run, problem.n_step)
