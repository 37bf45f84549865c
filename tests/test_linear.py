import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import npqn
from npqn._solver.methods import NAMED
from npqn.linear import solve, sor, ssor

from support import assert_close

A, b = npqn.datasets.poisson_2d(9)
DENSE = A.toarray()
SOLUTION = np.linalg.solve(DENSE, b)


@pytest.mark.parametrize("omega", [0.7, 1, 1.9])
def test_preconditioners_are_the_printed_matrices(omega):
    D, L, U = np.diag(np.diag(DENSE)), np.tril(DENSE, -1), np.triu(DENSE, 1)
    assert_close(sor(A, omega) @ np.eye(81), omega * np.linalg.inv(D + omega * L))
    symmetric = (D + omega * L) @ np.linalg.inv(D) @ (D + omega * U) / (omega * (2 - omega))
    assert_close(ssor(DENSE, omega) @ np.eye(81), np.linalg.inv(symmetric))


@pytest.mark.parametrize("method", ["cg", *NAMED])
def test_every_method_solves_the_poisson_problem(method):
    result = solve(A, b, method=method, preconditioner=ssor(A, 1.5))
    assert result.success
    assert np.linalg.norm(b - A @ result.x) <= 1e-8 * np.linalg.norm(b)


def test_the_bare_sweeps_are_richardson_and_gauss_seidel():
    scale = 1 / 500
    assert_close(solve(A * scale, b * scale, method="fixed-point").x, SOLUTION, 1e-7)
    x = np.zeros(81)
    for i in range(81):
        x[i] = (b[i] - DENSE[i] @ x) / DENSE[i, i]
    assert_close(solve(A, b, method="fixed-point", preconditioner=sor(A), max_iter=1).x, x)


@pytest.mark.parametrize("matrix", [A, DENSE, DENSE.tolist(), aslinearoperator(A)])
def test_any_kind_of_matrix(matrix):
    assert_close(solve(matrix, b, method="cg", tol=1e-12).x, SOLUTION, 1e-10)


def test_a_zero_right_hand_side():
    assert solve(A, 0 * b, method="cg").success


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: solve(DENSE[1:], b, method="cg"), "square"),
        (lambda: solve(np.triu(DENSE), b, method="cg"), "symmetric"),
        (lambda: solve(-A, b, method="cg"), "positive definite"),
        (lambda: solve(A, b[1:], method="cg"), "b must have shape"),
        (lambda: solve(A, b * 1e-200, method="cg"), "rescale"),
        (lambda: solve(A, b, method="auto"), "method must be one of 'cg'"),
        (lambda: solve(A, b, method="cg", preconditioner=np.eye(2)), "A's shape"),
        (lambda: ssor(A, 2), "omega"),
        (lambda: sor(-A), "positive diagonal"),
    ],
)
def test_bad_systems_are_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
