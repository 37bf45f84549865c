import pickle

import numpy as np
import pytest
import tensorly
from hypothesis import given
from hypothesis import strategies as st

import npqn
from npqn._models.tucker.problem import TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._solver.problem import Point
from npqn._tensor.intake import Source
from npqn.kernels._runtime import Engine

import support
from support import (
    assert_close,
    assert_orthonormal,
    relative_error,
    tucker_array,
    unfolding,
)

X = npqn.datasets.add_noise(npqn.datasets.tucker_tensor((12, 14, 13), (5, 6, 5)), 5, rng=1)


def projected(X, bases):
    for mode, basis in bases.items():
        X = support.ttm(X, basis.T, mode)
    return X


def random_bases(shape, ranks):
    rng = np.random.default_rng(1)
    return {n: np.linalg.qr(rng.standard_normal((shape[n], r))).Q for n, r in ranks.items()}


def assert_sound(result, data, ranks):
    """All that a result promises, whatever the data."""
    core, factors = result
    assert result.ranks == tuple(ranks)
    assert result.shape == data.shape
    model = tucker_array(core, factors, result.modes)
    assert_close(result.to_array(), model)
    assert result.relative_error == pytest.approx(relative_error(data, model), abs=1e-12)
    for mode, factor in zip(result.modes, factors, strict=True):
        assert_orthonormal(factor)
        assert (factor.max(axis=0) == np.abs(factor).max(axis=0)).all()
        gram = unfolding(core, mode) @ unfolding(core, mode).T
        assert_close(gram, np.diag(np.sort(np.diag(gram))[::-1]), 1e-11)


@st.composite
def requests(draw):
    """Any legal ranks and modes, on data of full or of low rank, in any layout."""
    shape = draw(st.lists(st.sampled_from([1, 2, 3, 5, 8, 30]), min_size=2, max_size=4))
    modes = draw(st.permutations(range(len(shape))))[: draw(st.integers(1, len(shape)))]
    ranks = [draw(st.integers(1, min(shape[mode], 9))) for mode in modes]
    inner = [draw(st.integers(1, min(size, 6))) for size in shape]
    data = npqn.datasets.tucker_tensor(shape, inner)
    data = npqn.datasets.add_noise(data, draw(st.sampled_from([0, 1])), rng=1)
    dtype = draw(st.sampled_from([np.float32, np.float64]))
    return np.array(data, dtype, order=draw(st.sampled_from("CF"))), ranks, modes


@given(requests(), st.sampled_from(["auto", "lbfgs"]), st.sampled_from(["auto", "random"]))
def test_any_legal_request_gives_a_sound_model(request_, method, init):
    data, ranks, modes = request_
    result = npqn.tucker(data, ranks, modes=modes, method=method, init=init)
    assert result.converged
    assert_sound(result, data, ranks)
    again = npqn.tucker(data, ranks, modes=modes, init=result, max_iter=0, tol=0)
    assert again.relative_error == pytest.approx(result.relative_error, abs=1e-9)


@pytest.mark.parametrize("sequential", [False, True])
@given(requests())
def test_hosvd_is_sound_and_within_its_bound(sequential, request_):
    data, ranks, modes = request_
    result = npqn.hosvd(data, ranks, modes=modes, sequential=sequential)
    assert_sound(result, data, ranks)
    tails = [
        np.linalg.svd(unfolding(data, mode), compute_uv=False)[rank:]
        for mode, rank in zip(modes, ranks, strict=True)
    ]
    bound = np.linalg.norm(np.concatenate(tails)) / np.linalg.norm(data.astype(float))
    assert result.relative_error <= bound + 1e-13


@pytest.mark.parametrize("sequential", [False, True])
def test_hosvd_is_the_textbook_one(sequential):
    data, bases = X, {}
    for mode, rank in {2: 3, 0: 4, 1: 2}.items():
        bases[mode] = np.linalg.svd(unfolding(data, mode)).U[:, :rank]
        data = projected(X, bases) if sequential else X
    result = npqn.hosvd(X, (3, 4, 2), modes=(2, 0, 1), sequential=sequential)
    wanted = tucker_array(projected(X, bases), bases.values(), list(bases))
    assert_close(result.to_array(), wanted)


@pytest.mark.parametrize("shape", [(5, 6), (5, 6, 7), (4, 5, 6, 7), (4, 3, 4, 5, 3)])
def test_gradient_agrees_with_finite_differences_along_geodesics(isa, shape):
    rng = np.random.default_rng(0)
    data, ranks = rng.standard_normal(shape), dict.fromkeys(range(len(shape)), 2)
    problem = TuckerProblem(
        Source(data).data(Engine(isa, 1)), Sizes(shape, ranks), "forward"
    )
    point = Point(problem, problem.pack(random_bases(shape, ranks)))
    assert_close(problem.space.project(point.x, point.gradient), point.gradient)
    for direction in rng.standard_normal((3, point.x.size)):
        curve = problem.space.curve(point.x, direction)
        ends = [projected(data, problem.unpack(curve.at(h))) for h in (1e-6, -1e-6)]
        slope = (np.sum(ends[1] ** 2) - np.sum(ends[0] ** 2)) / 4e-6
        assert point.gradient @ direction == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("sweep", "order"), [("forward", "0123"), ("symmetric", "0123210")]
)
def test_a_sweep_is_hooi(sweep, order):
    data = np.random.default_rng(0).standard_normal((5, 30, 4, 6))
    bases = random_bases(data.shape, {0: 2, 1: 3, 2: 2, 3: 3})
    options = {"method": "hooi", "sweep": sweep, "max_iter": 1, "tol": 0}
    (found,) = support.iterates(
        npqn.tucker, data, (2, 3, 2, 3), init=[*bases.values()], **options
    )
    for mode in map(int, order):
        rest = projected(data, {n: a for n, a in bases.items() if n != mode})
        bases[mode] = np.linalg.svd(unfolding(rest, mode)).U[:, : bases[mode].shape[1]]
    for factor, wanted in zip(found, bases.values(), strict=True):
        assert_close(factor @ factor.T, wanted @ wanted.T, 1e-10)


@pytest.mark.parametrize("method", ["lbfgs-plain", "lbfgs-tp"])
def test_factors_stay_orthonormal_for_1000_iterations(method):
    seen = support.iterates(npqn.tucker, X, 3, method=method, init="random", tol=0)
    assert len(seen) == 1000
    for factor in seen[-1]:
        assert_orthonormal(factor)


@pytest.mark.parametrize("shape", [(20, 30), (300, 9), (1100, 1200)])
@pytest.mark.parametrize("solver", [npqn.tucker, npqn.hosvd])
def test_a_matrix_gets_the_error_of_the_svd(solver, shape):
    matrix = np.random.default_rng(0).standard_normal(shape)
    values = np.linalg.svd(matrix, compute_uv=False)
    wanted = np.linalg.norm(values[3:]) / np.linalg.norm(values)
    assert solver(matrix, (3, 4)).relative_error == pytest.approx(wanted, abs=1e-10)


def hosvd_sequential(*arguments, **options):
    return npqn.hosvd(*arguments, sequential=True, **options)


@pytest.mark.parametrize("max_error", [1, 0.3, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("shape", [(30, 35, 40), (6, 400, 7)])
@pytest.mark.parametrize("solver", [npqn.tucker, npqn.hosvd, hosvd_sequential])
def test_max_error_is_never_exceeded_on_a_wide_spectrum(solver, shape, max_error):
    hilbert = 1 / (1 + np.indices(shape).sum(axis=0))
    result = solver(hilbert, max_error=max_error)
    assert relative_error(hilbert, tucker_array(*result)) <= max_error
    assert_sound(result, hilbert, result.ranks)
    # With two fewer in every mode the bound cannot be met, so these ranks are small.
    smaller = [max(rank - 2, 1) for rank in result.ranks]
    assert max(result.ranks) == 1 or npqn.hosvd(hilbert, smaller).relative_error > max_error


def test_a_result_serves_tensorly_and_pickles():
    result = pickle.loads(pickle.dumps(npqn.tucker(X, (3, 4, 2))))
    assert_close(tensorly.tucker_to_tensor(result), result.to_array())
    assert "ranks (3, 4, 2), shape (12, 14, 13)" in repr(result)


def test_stopping_short_warns():
    with pytest.warns(npqn.ConvergenceWarning, match="max_iter"):
        npqn.tucker(X, 3, method="hooi", max_iter=1)


@pytest.mark.parametrize("solver", [npqn.tucker, npqn.hosvd])
@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({}, ValueError, "either ranks or max_error"),
        ({"ranks": 2, "max_error": 0.1}, ValueError, "either ranks or max_error"),
        ({"ranks": (2, 15, 2)}, ValueError, r"ranks\[1\] must be at most 14"),
        ({"ranks": (2, 2)}, ValueError, "each of the 3 decomposed modes"),
        ({"ranks": (2, 0, 2)}, ValueError, r"ranks\[1\]"),
        ({"ranks": 0.5}, TypeError, "ranks"),
        ({"ranks": 2, "modes": (0, -3)}, ValueError, "each once"),
        ({"ranks": 2, "modes": (3,)}, ValueError, "modes"),
        ({"max_error": 0}, ValueError, "max_error"),
    ],
)
def test_bad_sizes_are_refused(solver, options, error, cause):
    with pytest.raises(error, match=cause):
        solver(X, **options)


def test_bad_starts_are_refused():
    with pytest.raises(ValueError, match="init's factors must have shapes"):
        npqn.tucker(X, 3, init=npqn.hosvd(X, 2))
    with pytest.raises(ValueError, match="with max_error, init must be"):
        npqn.tucker(X, max_error=0.5, init="random")
