import dataclasses
import math
import pickle

import numpy as np
import pytest
import scipy.optimize

import npqn
from npqn._solver.methods import NAMED

import iterations

SCALES = np.linspace(0.01, 1, 8)
BOWL = {
    "fun": lambda x: SCALES @ (x - 1) ** 2 / 2,
    "x0": np.zeros(8),
    "jac": lambda x: SCALES * (x - 1),
    "step": lambda x: x - SCALES * (x - 1),
}


def bowl(**changes):
    return npqn.minimize(**BOWL | changes)


@pytest.mark.parametrize("with_jac", [True, False])
@pytest.mark.parametrize(
    "make", [iterations.poisson_mixture, iterations.sinkhorn, iterations.coordinate_descent]
)
def test_slow_iterations_take_a_tenth_of_the_steps(make, with_jac):
    fun, jac, step, x0 = make(seed=2)
    options = {"step": step, "jac": jac if with_jac else None}
    slow = npqn.minimize(fun, x0, method="fixed-point", max_iter=10_000, **options)
    fast = npqn.minimize(fun, x0, **options)
    assert slow.success
    assert fast.success
    assert slow.nstep >= max(1000, 10 * fast.nstep)
    assert fast.fun == pytest.approx(slow.fun, abs=1e-10)


@pytest.mark.parametrize(
    "coarsen", [np.float32, lambda value: (value + 1e6) - 1e6], ids=["float32", "cancelled"]
)
def test_a_coarse_objective_costs_no_steps(coarsen):
    fun, jac, step, x0 = iterations.richardson_lucy()
    fine = npqn.minimize(fun, x0, jac=jac, step=step)
    coarse = npqn.minimize(lambda x: coarsen(fun(x)), x0, jac=jac, step=step)
    assert coarse.success
    assert coarse.nstep < 1.5 * fine.nstep


@pytest.mark.parametrize("search", ["modbt", "more-thuente"])
@pytest.mark.parametrize("name", NAMED)
def test_every_method_solves_a_quadratic_with_either_search(name, search):
    method = NAMED[name]
    if hasattr(method, "line_search"):
        method = dataclasses.replace(method, line_search=search)
    result = bowl(method=method, max_iter=5000)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=2e-6)


def test_without_step_it_is_lbfgs():
    rosen, rosen_der = scipy.optimize.rosen, scipy.optimize.rosen_der
    result = npqn.minimize(lambda x: (rosen(x), rosen_der(x)), [-1.2, 1], jac=True)
    assert (result.success, result.nstep) == (True, 0)
    assert result.nfev < 70
    np.testing.assert_allclose(result.x, 1)


def test_structure_counts_and_history():
    calls = {"fun": 0, "step": 0}

    def fun(x):
        calls["fun"] += 1
        assert [part.shape for part in x] == [(2, 3), ()]
        return np.sum((x[0] - 1) ** 2) + (x[1] - 2) ** 2

    def step(x):
        calls["step"] += 1
        return [0.9 * x[0] + 0.1, 0.5 * x[1] + 1]

    result = npqn.minimize(fun, [np.zeros((2, 3)), np.array(0)], step=step)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert (result.nfev, result.nstep) == (calls["fun"], calls["step"])
    assert result.x[1] == pytest.approx(2)
    assert len(result.history.seconds) == result.nit
    assert result.history.objective[-1] == result.fun


def test_functions_may_change_their_argument_and_reuse_their_buffer():
    buffer = np.empty(8)

    def rude(function):
        def call(x):
            buffer[:] = function(x)
            x[:] = np.nan
            return buffer

        return call

    x0 = np.zeros(8)
    result = bowl(x0=x0, jac=rude(BOWL["jac"]), step=rude(BOWL["step"]))
    np.testing.assert_array_equal(result.x, bowl().x)
    assert not x0.any()


@pytest.mark.parametrize("name", ["fun", "jac", "step", "callback"])
def test_an_exception_passes_through(name):
    with pytest.raises(ZeroDivisionError):
        bowl(**{name: lambda x: 1 / 0})


def test_every_limit_has_its_status():
    assert bowl(max_iter=3).status == "max_iter"
    assert bowl(time_limit=0).status == "time_limit"
    assert bowl(callback=lambda state: state.iteration == 2).nit == 2
    assert bowl(x0=np.ones(8), max_iter=0).status == "converged"
    wrong = bowl(jac=lambda x: x + 1, step=None)
    assert (wrong.status, wrong.success) == ("stalled", False)


@pytest.mark.parametrize(
    "method", ["auto", "lbfgs-lp", "ngmres", "nesterov", "fixed-point"]
)
def test_a_step_that_breaks_down_leaves_a_finite_point(method):
    result = bowl(method=method, step=lambda x: x * np.nan if x.any() else BOWL["step"](x))
    assert result.status == "stalled"
    assert result.fun == BOWL["fun"](result.x) < BOWL["fun"](BOWL["x0"])


def test_a_run_that_stops_short_returns_its_lowest_point():
    result = bowl(method="fixed-point", step=lambda x: x + 0.5, max_iter=5)
    assert result.status == "converged"
    result = bowl(method="fixed-point", step=lambda x: x + 0.4, max_iter=5)
    assert result.fun == result.history.objective.min() < result.history.objective[-1]


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"fun": lambda x: x}, ValueError, "fun must return one number"),
        ({"fun": lambda x: None}, TypeError, "value of fun"),
        ({"fun": lambda x: (1.0, x)}, ValueError, "jac must be True"),
        ({"fun": lambda x: math.nan}, ValueError, "fun must be finite at x0"),
        ({"jac": True}, ValueError, "fun must return the objective and its gradient"),
        ({"jac": lambda x: x[1:]}, ValueError, r"jac must have x0's shape \(8,\)"),
        ({"jac": lambda x: x + np.inf}, ValueError, "jac must be finite at x0"),
        ({"jac": "2-point"}, TypeError, "jac must be a function"),
        ({"step": lambda x: x[:, None]}, ValueError, "step must have x0's shape"),
        ({"step": lambda x: None}, TypeError, "value of step"),
        ({"step": lambda x: x * np.nan}, ValueError, "step must be finite at x0"),
        ({"step": None, "jac": None}, ValueError, "needs step"),
        ({"jac": None, "method": "lbfgs-tp"}, ValueError, "'lbfgs-tp' needs the gradient"),
        ({"jac": None, "method": "ngmres"}, ValueError, "'ngmres' needs the gradient"),
        (
            {"jac": None, "method": "ncg-lp"},
            ValueError,
            "'more-thuente' needs the gradient",
        ),
        ({"step": None, "method": "lbfgs-lp"}, ValueError, "'lbfgs-lp' needs an iteration"),
        ({"method": npqn.LBFGS(line_search="exact")}, ValueError, "'exact' serves only"),
        ({"method": npqn.LBFGS}, TypeError, r"npqn.LBFGS\(\)"),
        ({"x0": []}, ValueError, "x0 must not be empty"),
        ({"x0": [math.nan]}, ValueError, "x0 must be finite"),
        ({"manifold": "sphere"}, TypeError, "manifold must be"),
    ],
)
def test_bad_calls_name_their_cause(changes, error, cause):
    with pytest.raises(error, match=cause):
        bowl(**changes)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (npqn.LBFGS, "form", "right"),
        (npqn.LBFGS, "memory", 0),
        (npqn.LBFGS, "line_search", "wolfe"),
        (npqn.LBroyden, "scaling", "none"),
        (npqn.NCG, "beta", "fr"),
        (npqn.NCG, "restart", 0),
        (npqn.NGMRES, "on_ascent", "stop"),
        (npqn.ModBT, "fallback", 0),
        (npqn.MoreThuente, "curvature", 1),
    ],
)
def test_bad_method_options_are_refused(kind, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        kind(**{name: value})


def test_methods_are_frozen_values():
    method = npqn.LBFGS("lp", 3, npqn.ModBT(trials=4))
    assert {pickle.loads(pickle.dumps(method))} == {method}
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.memory = 4


def test_only_a_progress_bar_prints(capsys):
    bowl()
    assert capsys.readouterr() == ("", "")
    assert bowl(progress=True, callback=lambda state: state.iteration == 3).nit == 3
    assert "3 iterations" in capsys.readouterr().err
