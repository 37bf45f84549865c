"""Gaps with structure: it is found, its contractions are right, and so are the fits."""

import tracemalloc

import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import npqn
from npqn._core.arrays import factor_layout
from npqn._tensor.intake import Source
from npqn.kernels._runtime import engine

import support
from support import assert_close


@pytest.fixture(autouse=True)
def lists_at_any_size(monkeypatch):
    monkeypatch.setattr("npqn._tensor.gaps.base._LIST_OVERHEAD", 0)
    with dask.config.set(scheduler="synchronous"):
        yield


def observed(shape, shared, scattered=0.0, seed=0):
    """A pattern along some modes, an empty slice, and scattered gaps."""
    rng = np.random.default_rng(seed)
    across = [1 if mode in shared else size for mode, size in enumerate(shape)]
    seen = (rng.random(across) > 0.25 * (np.prod(across) > 1)) & (
        rng.random(shape) >= scattered
    )
    seen[1] = False
    return seen


@settings(max_examples=30)
@given(
    st.lists(st.integers(5, 8), min_size=2, max_size=4),
    st.sets(st.integers(0, 3)),
    st.sampled_from([0, 0.02, 0.4]),
    st.sampled_from(["C", "F", "dask", "weights"]),
)
def test_the_weights_contract_as_their_array_does(isa, shape, shared, scattered, form):
    seen = observed(shape, shared, scattered)
    X, mask = np.where(seen, 1.0, np.nan), None
    if form == "weights":
        mask = 1.0 + np.arange(shape[-1])
    X = (
        dask.array.from_array(X, 5)
        if form == "dask"
        else np.asarray(X, order="F" if form == "F" else "C")
    )
    weights, layout = seen * (1 if mask is None else mask), factor_layout(shape, 3)
    factors = layout.unpack(x := layout.pack(support.planted(shape, 3)))
    with engine() as running:
        contractor = Source(X).data(running, mask).gaps.weights.contractor(3)
        mttkrps, partials = contractor.contract(x)
        for mode in contractor.alternate(x, mttkrps, partials, (*range(len(shape)), 0)):
            assert_close(layout.view(mttkrps, mode), support.mttkrp(weights, factors, mode))
            factors[mode] += 1


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shared", [{0}, {1}, {3}, {0, 2}], ids=str)
def test_the_shared_modes_are_found_beneath_scattered_gaps(shared, lazy):
    seen = observed((12, 11, 10, 13), shared, 0.01)
    X = np.where(seen, 1.0, np.nan)
    with engine() as running:
        gaps = Source(dask.array.from_array(X, 7) if lazy else X).data(running).gaps
    assert set(gaps.pattern.along) == shared
    assert 0 < gaps.n_scattered < 0.015 * seen.size


@pytest.mark.filterwarnings("ignore:X has no data")
@pytest.mark.parametrize(
    ("mode", "scattered", "form", "options"),
    [
        (0, 0, "C", {"nonnegative": True}),
        (0, 0, "mask", {"ridge": 0.1}),
        (0, 0, "weights", {}),
        (0, 0.1, "weights", {"nonnegative": [0]}),
        (0, 0, "C", {"fixed": [0]}),
        (1, 0.001, "F", {}),
        (2, 0.1, "C", {"nonnegative": True}),
        (2, 0, "dask", {"nonnegative": True}),
        (1, 0.01, "dask", {}),
    ],
    ids=str,
)
def test_cp_on_a_core_with_the_pattern_finds_the_direct_answer(
    mode, scattered, form, options
):
    shape = np.roll([70, 15, 14], mode)
    truth = support.planted(shape, 3, draw="random")
    X = npqn.datasets.add_noise(support.cp_array(truth), 0.1)
    seen, mask = observed(shape, {mode}, scattered), None
    if form == "mask":
        seen, mask = True, seen[:1]
    elif form == "weights":
        mask = 0.5 + np.random.default_rng(0).random(shape[1:])
    X = np.asarray(np.where(seen, X, np.nan), order="F" if form == "F" else "C")
    options = options | {"mask": mask}
    direct = npqn.cp(X, 3, init=truth, method="lbfgs", **options)
    start = truth if "fixed" in options else "auto"
    data = dask.array.from_array(X, 40) if form == "dask" else X
    auto = npqn.cp(data, 3, init=start, **options)
    weights = 1 if mask is None else mask
    error = support.relative_error(X, auto.to_array(), weights)
    assert error == pytest.approx(direct.relative_error, rel=1e-6)
    assert auto.relative_error == pytest.approx(error, rel=1e-9)
    assert auto.n_iter <= 10 or "fixed" in options


@pytest.mark.filterwarnings("ignore:X has no data")
@pytest.mark.parametrize("form", ["C", "F", "dask"])
@pytest.mark.parametrize(("mode", "scattered"), [(0, 0), (1, 0.05), (2, 0)])
def test_tucker_on_a_core_with_the_pattern_finds_hoois_answer(mode, scattered, form):
    shape = np.roll([40, 11, 12], mode)
    X = npqn.datasets.add_noise(npqn.datasets.tucker_tensor(tuple(shape), (3, 2, 3)), 1)
    X = np.where(observed(shape, {mode}, scattered), X, np.nan)
    data = dask.array.from_array(X, 25) if form == "dask" else np.asarray(X, order=form)
    auto = npqn.tucker(data, (3, 2, 3))
    assert npqn.tucker(X, (3, 2, 3), init=auto, method="hooi", tol=2e-7).n_iter == 0
    assert auto.relative_error == pytest.approx(support.relative_error(X, auto.to_array()))
    assert auto.relative_error < 0.11  # the noise is a tenth
    assert np.abs(auto.to_array()[1]).max() < 1e-12


def test_the_port_survey_reaches_its_best_known_error_on_a_core():
    result = npqn.cp(support.port_survey(), 6, nonnegative=True)
    assert result.relative_error == pytest.approx(0.015427256, abs=1e-9)
    assert result.n_eval < 15


def test_tucker_with_gaps_needs_a_few_copies_of_the_data(monkeypatch):
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 50_000)
    X = support.with_gaps(support.collinear((80, 80, 80), 3, 0.5), 0.2)
    tracemalloc.start()
    try:
        monkeypatch.setattr("npqn.kernels._runtime._keep_freed_memory", lambda: None)
        assert npqn.tucker(X, 3).converged
        assert tracemalloc.get_traced_memory()[1] < 4 * X.nbytes
    finally:
        tracemalloc.stop()
