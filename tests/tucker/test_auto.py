import numpy as np
import pytest

import npqn
from npqn._tensor.algebra.shortening import shortening
from npqn._tensor.intake import Source
from npqn._tensor.storage.dense import DenseTensor
from npqn.kernels._runtime import engine

import support
from support import unfolding


def noisy(shape, ranks):
    return npqn.datasets.add_noise(npqn.datasets.tucker_tensor(shape, ranks), 5, rng=1)


def stationarity(X, result):
    slopes = []
    for mode, factor in enumerate(result.factors):
        rest = X
        for other, basis in enumerate(result.factors):
            rest = rest if other == mode else support.ttm(rest, basis.T, other)
        pulled = unfolding(rest, mode) @ (unfolding(rest, mode).T @ factor)
        slopes.append(np.linalg.norm(pulled - factor @ (factor.T @ pulled)))
    model = result.to_array()
    return np.linalg.norm(slopes) / np.linalg.norm(model) / np.linalg.norm(X - model)


def with_empty_fibres(X):
    X[0, 0] = 0
    return X


LONG = [
    (noisy((5, 6, 400), (4, 5, 9)), (3, 3, 4)),
    (noisy((5, 300, 6), (4, 9, 5)).astype(np.float32), (5, 4, 3)),
    (np.asfortranarray(with_empty_fibres(noisy((5, 6, 400), (4, 5, 9)))), (3, 3, 4)),
]


@pytest.mark.parametrize(
    ("X", "ranks"),
    [
        *LONG,
        (noisy((50, 60, 70), (6, 6, 6)), (4, 4, 4)),
        (noisy((9, 10, 40, 11), (4, 4, 4, 4)), (3, 2, 3, 3)),
    ],
)
def test_auto_ends_at_a_stationary_point_of_the_full_problem(X, ranks):
    states = []
    result = npqn.tucker(X, ranks, init="hosvd", callback=states.append)
    assert stationarity(X, result) <= 1e-7
    assert (
        result.relative_error <= npqn.tucker(X, ranks, method="hooi").relative_error + 1e-11
    )
    for shown, factor in zip(states[-1].x, result.factors, strict=True):
        support.assert_close(shown @ shown.T, factor @ factor.T, 1e-10)


@pytest.mark.parametrize(("X", "ranks"), LONG)
def test_a_long_mode_is_compressed_without_loss(X, ranks):
    with engine() as running:
        short = shortening(Source(X).data(running).tensor, dict(enumerate(ranks)))
    mode = int(np.argmax(X.shape))
    full, kept = unfolding(X, mode), unfolding(short.tensor.values, mode)
    assert len(kept) == np.linalg.matrix_rank(full)
    support.assert_close(kept.T @ kept, full.T @ full)


@pytest.mark.parametrize("shape", [(30, 31, 32), (5, 6, 400)])
def test_a_signal_on_a_large_offset_is_still_fitted(shape):
    X = noisy(shape, (4, 4, 4))
    X += 1e4 * X.std()
    wanted = npqn.tucker(X, 4, method="hooi").relative_error
    assert npqn.tucker(X, 4).relative_error == pytest.approx(wanted, rel=1e-4)


def dominated(shape, ranks):
    X = noisy(shape, ranks)
    return X + 10 * X.std()


@pytest.mark.parametrize("tol", [1e-7, 1e-11])
@pytest.mark.parametrize(
    ("X", "ranks"),
    [
        (noisy((70, 60, 80), (12, 12, 12)), (7, 8, 6)),
        (1e-40 * np.asfortranarray(dominated((70, 60, 80), (12, 12, 12))), (7, 8, 6)),
        (noisy((24, 25, 20, 26), (8, 8, 8, 8)).astype(np.float32), (4, 25, 3, 5)),
        (noisy((20, 21, 700), (9, 9, 30)), (5, 5, 14)),
    ],
)
def test_float32_on_the_way_leaves_no_trace_in_the_answer(X, ranks, tol, monkeypatch):
    copies, rough = [], DenseTensor.rough
    monkeypatch.setattr(DenseTensor, "rough", lambda t: copies.append(t) or rough(t))
    result = npqn.tucker(X, ranks, init="random", tol=tol)
    assert copies
    assert result.converged
    assert stationarity(X, result) <= 1.01 * tol
    for factor in result.factors:
        support.assert_orthonormal(factor)
    wanted = support.relative_error(X, result.to_array())
    assert result.relative_error == pytest.approx(wanted, rel=1e-11)


def test_ranks_that_reach_into_the_noise_take_few_outer_steps():
    X = support.collinear((60, 60, 60), 3, 0.9, (10, 1))
    result = npqn.tucker(X, 5)
    assert stationarity(X, result) <= 1e-7
    assert result.n_iter <= 10


def test_a_sketched_start_sees_a_component_in_a_single_slice():
    X = npqn.datasets.tucker_tensor((130, 140, 150), (2, 2, 2))
    X[3, 4, 5] += 0.1 * np.linalg.norm(X)
    start = npqn.tucker(X, 3, tol=0, max_iter=0)
    assert support.relative_error(X, start.to_array()) < 1e-12
