"""PARAFAC2's default call, against the best of the peers' settings."""

import itertools
import tracemalloc
from functools import partial

import matcouply.decomposition
import numpy as np
import pytest
import tensorly.decomposition

import npqn

import peers
import support

#: The slices, the rank, and by what fraction a peer's error may exceed ours.
CASES = {
    "Amino acids, rank 3": (lambda: list(support.amino()), 3, 1e-6),
    "Bike cities, rank 4": (support.bike_cities, 4, 1e-5),
    "12 chromatograms, rank 3": (lambda: support.chromatograms(0)[0], 3, 1e-6),
    "1,000 chromatograms, rank 4": (
        lambda: support.chromatograms(1, 1000, rank=4)[0],
        4,
        1e-6,
    ),
}


def tensorly_errors(slices, rank, iterations, **settings):
    return tensorly.decomposition.parafac2(
        slices, rank, iterations, tol=1e-300, random_state=0, return_errors=True, **settings
    )[1]


def matcouply_errors(slices, rank, iterations, **settings):
    diagnostics = matcouply.decomposition.parafac2_aoadmm(
        slices, rank, n_iter_max=iterations, non_negative={0: True}, tol=1e-300,
        absolute_tol=0, random_state=0, return_errors=True, **settings
    )[1]  # fmt: skip
    # Its early iterates are not yet PARAFAC2 models, and may fit better than any.
    gaps = np.array([np.max(each[1]) for each in diagnostics.feasibility_gaps])
    return np.where(gaps < 1e-4, diagnostics.rec_errors, np.inf)[1:]


def settings():
    for init, sweeps, modes in itertools.product(["svd", "random"], [5, 1], [None, [0]]):
        name = f"TensorLy, {init} start, {sweeps} inner" + (
            ", non-negative" if modes else ""
        )
        yield (
            name,
            partial(tensorly_errors, init=init, n_iter_parafac=sweeps, nn_modes=modes),
        )
    yield "TensorLy, no line search", partial(tensorly_errors, init="svd", linesearch=False)
    for init in "svd", "random":
        yield f"matcouply, {init} start", partial(matcouply_errors, init=init)


@pytest.mark.parametrize("case", CASES)
def test_parafac2(case, ours, record, tiny):
    load, rank, margin = CASES[case]
    slices, rank = (support.chromatograms(0, 4, 8)[0], 1) if tiny else (load(), rank)
    seconds, result = ours(lambda: npqn.parafac2(slices, rank), rounds=5)
    target = (1 + margin) * support.slices_error(slices, result.to_slices())
    runs = {name: partial(errors, slices, rank) for name, errors in settings()}
    record(
        "parafac2",
        case=f"PARAFAC2, {case}",
        **peers.first_to(target, runs).against(seconds),
    )


@pytest.mark.parametrize("count", [1000, 3000, 10_000])
def test_parafac2_scaling(count, ours, record, tiny):
    slices = support.chromatograms(2, count // 200 if tiny else count, 30, 4)[0]
    fit = partial(
        npqn.parafac2, slices, 4, method="lbfgs-tp", init="svd", tol=0, max_iter=30
    )
    _, result = ours(fit, rounds=3)
    tracemalloc.start()
    npqn.parafac2(slices, 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row = {
        "Slices": f"{count:,}",
        "An iteration, ms": 1e3 * float(np.median(np.diff(result.history.seconds))),
        "Data, MB": sum(each.nbytes for each in slices) / 1e6,
        "Added by the default call, MB": peak / 1e6,
    }
    record("parafac2-scaling", **row)
