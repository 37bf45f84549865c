import numpy as np
import pytest
import scipy.optimize

import npqn
from npqn.kernels._runtime import chosen_isa
from npqn.kernels._serial import Algebra

from support import assert_close


@pytest.mark.parametrize("ridge", [0, 0.5])
@pytest.mark.parametrize(("rows", "rank"), [(1, 1), (7, 9), (33, 12), (83, 22), (18, 35)])
def test_passes_are_those_of_hierarchical_als(isa, rows, rank, ridge):
    rng = np.random.default_rng(rank)
    X, A, B = rng.random((rows, 40)), rng.random((rows, rank)), rng.random((40, rank)) ** 4
    B[:, 1:2] = 0  # the model does not depend on that column of A
    A, B = A / rank, B / 2
    x = np.concatenate([A.T, B.T], axis=None)
    algebra = Algebra(X.shape, rank, ridge, [0, 1], [], 0 * x, chosen_isa())
    algebra.update(x, np.concatenate([B.T @ X.T, A.T @ X], axis=None), iter([0]), [3, 3])
    normal = B.T @ B + ridge * np.eye(rank)
    for r in [*np.flatnonzero(normal.diagonal())] * 3:
        A[:, r] = np.maximum(A[:, r] + (X @ B[:, r] - A @ normal[r]) / normal[r, r], 0)
    assert_close(algebra.factors[: A.size], A.T.ravel())


@pytest.mark.parametrize("missing", [0, 0.2])
def test_sweeps_at_high_rank_descend_to_the_best_rows(isa, missing):
    rng = np.random.default_rng(0)
    true = [rng.random((n, 11)) * (rng.random((n, 11)) < 0.4) for n in (45, 50)]
    X = true[0] @ true[1].T + 0.01 * rng.random((45, 50))
    X[rng.random(X.shape) < missing] = np.nan
    init = [factor + 0.1 for factor in true]
    fit = npqn.cp(X, 11, nonnegative=True, init=init, method="als", max_iter=5000)
    assert np.diff(fit.history.objective).max() < 1e-10
    A, B = fit.factors[0] * fit.weights, fit.factors[1]
    for row, found in zip(X, A, strict=True):
        seen = ~np.isnan(row)
        best = scipy.optimize.nnls(B[seen], row[seen])[0]
        np.testing.assert_allclose(found, best, atol=1e-4)
