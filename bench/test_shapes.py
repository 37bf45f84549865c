"""What a shape costs beside non-negativity; and non-negative Tucker against TensorLy."""

from functools import partial

import pytest
import tensorly.decomposition

import npqn
from npqn.constraints import Smooth, Sparse

import peers
import support

SETS = {
    "Amino acids, rank 3": (support.amino, 3),
    "Dorrit, rank 4": (support.dorrit, 4),
    "Sugar, rank 4": (support.sugar, 4),
    "Port survey, rank 6": (support.port_survey, 6),
}
SHAPES = {
    "Unimodal emission": {1: "unimodal"},
    "Both spectra unimodal": {1: "unimodal", 2: "unimodal"},
    "Unimodal and `Smooth(10)`": {1: ["unimodal", Smooth(10)]},
    "`Sparse(0.02)` scores": {0: Sparse(0.02)},
    "Orthogonal scores": {0: "orthogonal"},
}


@pytest.mark.parametrize("case", SETS)
def test_shapes(case, ours, record, tiny):
    load, rank = SETS[case]
    X, rank = (support.collinear(), 1) if tiny else (load(), rank)
    seconds = ours(lambda: npqn.cp(X, rank, nonnegative=True))[0]
    row = {"Problem": case, "Non-negative, s": seconds}
    for name, constraints in SHAPES.items():
        bounded = [1, 2] if "Orthogonal" in name else True
        fit = partial(npqn.cp, X, rank, nonnegative=bounded, constraints=constraints)
        row[name] = peers.steadied(fit)[0] / seconds
    record("shapes", **row)


def tensorly_errors(X, ranks, solver, iterations, **settings):
    options = {"n_iter_max": iterations, "tol": 0, "random_state": 0, "return_errors": True}
    return solver(X, list(ranks), **options, **settings)[1]


@pytest.mark.parametrize(
    ("case", "load", "ranks"),
    [
        ("Amino acids, ranks 3, 3, 3", support.amino, (3, 3, 3)),
        ("Oslo bikes, ranks 4, 2, 4", support.oslo, (4, 2, 4)),
    ],
)
def test_nonnegative_tucker(case, load, ranks, ours, record, tiny):
    X, ranks = (support.collinear() ** 2, (1, 1, 1)) if tiny else (load(), ranks)
    seconds, result = ours(lambda: npqn.tucker(X, ranks, nonnegative=True), rounds=5)
    hals = tensorly.decomposition.non_negative_tucker_hals
    solvers = {
        "HALS and FISTA": (hals, {"algorithm": "fista"}),
        "HALS and active set": (hals, {"algorithm": "active_set"}),
        "multiplicative": (tensorly.decomposition.non_negative_tucker, {}),
    }
    runs = {
        f"TensorLy, {name}": partial(tensorly_errors, X, ranks, solver, init="svd", **more)
        for name, (solver, more) in solvers.items()
    }
    arrival = peers.first_to((1 + 1e-6) * peers.tucker_error(X, result), runs)
    record(
        "nonnegative-tucker",
        case=f"Tucker, non-negative: {case}",
        **arrival.against(seconds),
    )
