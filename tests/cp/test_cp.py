import copy
import pickle

import numpy as np
import pytest
import tensorly

import npqn

import support
from support import assert_close, cp_array, relative_error

X = support.collinear()


@pytest.mark.parametrize("init", ["auto", "random", "svd"])
@pytest.mark.parametrize(
    "shape", [(9, 11), (9, 8, 7), (5, 6, 4, 7), (3,) * 6, (40, 50, 60)]
)
def test_planted_models_are_recovered(shape, init):
    data = npqn.datasets.collinear_tensor(shape, 3, 0.5)
    result = npqn.cp(data, 3, init=init)
    error = relative_error(data, cp_array(result.factors, result.weights))
    assert result.converged
    assert error < 1e-10
    assert result.relative_error == pytest.approx(error, abs=1e-14)


def test_a_matrix_gets_the_error_of_the_svd():
    matrix = np.random.default_rng(0).standard_normal((20, 30))
    values = np.linalg.svd(matrix, compute_uv=False)
    wanted = np.linalg.norm(values[4:]) / np.linalg.norm(values)
    assert npqn.cp(matrix, 4, init="random").relative_error == pytest.approx(
        wanted, abs=1e-11
    )


def test_equal_models_print_alike():
    first, second = (npqn.cp(X, 3, init="random", rng=rng, tol=1e-10) for rng in (1, 2))
    assert_close(first.weights, second.weights, 1e-6)
    assert list(first.weights) == sorted(first.weights, reverse=True)
    for mode, (a, b) in enumerate(zip(first.factors, second.factors, strict=True)):
        assert_close(a, b, 1e-6)
        assert_close(np.linalg.norm(a, axis=0), np.ones(3))
        assert mode == 0 or (a.max(axis=0) == np.abs(a).max(axis=0)).all()


def test_a_result_unpacks_pickles_and_prints():
    result = pickle.loads(pickle.dumps(npqn.cp(X, 3)))
    weights, factors = result
    assert result[0] is weights
    assert result[1] is factors
    assert_close(result.to_array(), cp_array(factors, weights))
    assert_close(tensorly.cp_to_tensor(result), result.to_array())
    assert result.relative_error == pytest.approx(
        relative_error(X, result.to_array()), 1e-11
    )
    assert "rank 3, shape (12, 14, 13)" in repr(result)
    assert result.status == "converged"
    assert len(result.history.stationarity) == result.n_iter


@pytest.mark.parametrize("weights", [None, [2.0, -3.0, 0.5]])
def test_a_given_start_is_used_and_left_alone(weights):
    factors = support.uniform_start(X.shape, 3)
    for init in [(weights, factors), *([factors] if weights is None else [])]:
        saved = copy.deepcopy(factors)
        result = npqn.cp(X, 3, init=init, max_iter=0, tol=0)
        assert_close(result.to_array(), cp_array(saved, weights))
        assert npqn.cp(X, 3, init=init).converged
        np.testing.assert_equal(factors, saved)


def test_a_run_goes_on_from_a_result():
    assert npqn.cp(X, 3, init=npqn.cp(X, 3, tol=1e-9)).n_iter == 0


def test_the_default_repeats_and_leaves_the_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002

    def start(**options):
        return npqn.cp(X, 3, init="random", max_iter=0, tol=0, **options).weights

    np.testing.assert_array_equal(start(), start(rng=np.random.default_rng(0)))
    assert not np.array_equal(start(rng=None), start(rng=None))
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 2}, "max_iter"),
        ({"time_limit": 0}, "time_limit"),
        ({"tol": 1e-30}, "stalled"),
    ],
)
def test_stopping_short_warns_the_caller(options, status):
    with pytest.warns(npqn.ConvergenceWarning) as caught:
        result = npqn.cp(X, 3, init="random", **options)
    assert (result.status, result.converged) == (status, False)
    assert (str(caught[0].message), caught[0].filename) == (result.message, __file__)


def test_tol_zero_runs_to_the_limit_in_silence():
    result = npqn.cp(X, 3, tol=0, max_iter=300)
    assert (result.status, result.n_iter) == ("max_iter", 300)
    assert result.relative_error == pytest.approx(npqn.cp(X, 3).relative_error, abs=1e-12)


def test_the_callback_stops_at_its_iterate():
    seen = []
    result = npqn.cp(
        X, 3, init="random", callback=lambda s: seen.append(s.x) or len(seen) == 4
    )
    assert (result.status, result.n_iter) == ("callback", 4)
    assert_close(result.to_array(), cp_array(seen[-1]))


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"X": X[0, 0]}, ValueError, "at least 2 modes"),
        ({"X": X[:0]}, ValueError, "empty"),
        ({"X": X * 1j}, TypeError, "complex128"),
        ({"X": X.astype(str)}, TypeError, "real numbers"),
        ({"X": "data.npy"}, TypeError, "real numbers, not 'data.npy'"),
        ({"X": [[1, 2], [3]]}, ValueError, "rectangular"),
        ({"X": [[1, 2], [3, -np.inf]]}, ValueError, r"X\[1, 1\] is -inf"),
        ({"rank": 0}, ValueError, "rank must be an integer of at least 1, not 0"),
        ({"rank": 2.0}, TypeError, "rank"),
        ({"rank": True}, TypeError, "rank"),
        ({"method": "bfgs"}, ValueError, "method must be one of.*'lbfgs-tp'"),
        ({"sweep": "backward"}, ValueError, "sweep"),
        ({"init": "hosvd"}, ValueError, "init must be one of"),
        ({"init": npqn.hosvd(X, 3)}, TypeError, "not a Tucker one"),
        ({"init": 3}, TypeError, "init"),
        ({"init": []}, ValueError, "init's factors"),
        ({"init": support.uniform_start(X.shape, 2)}, ValueError, "rank=3"),
        ({"init": ([1, 2], support.uniform_start(X.shape, 3))}, ValueError, "weights"),
        ({"init": [np.full((n, 3), np.nan) for n in X.shape]}, ValueError, "finite"),
        ({"init": [np.full((n, 3), 1e200) for n in X.shape]}, ValueError, "overflows"),
        ({"tol": -1}, ValueError, "tol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"max_iter": 1e3}, TypeError, "max_iter"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"rng": "seed"}, TypeError, "rng"),
        ({"callback": 1}, TypeError, "callback"),
        ({"threads": 0}, ValueError, "threads"),
    ],
)
def test_bad_arguments_name_their_cause(changes, error, cause):
    with pytest.raises(error, match=cause):
        npqn.cp(**{"X": X, "rank": 3} | changes)
