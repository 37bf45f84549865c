"""Sparse, on-disk and Dask data give the answers of the same data in memory."""

import tracemalloc

import dask.array
import h5py
import numpy as np
import pytest
import pyttb
import scipy.sparse
import sparse
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st

import npqn
from npqn._core.arrays import factor_layout
from npqn._tensor.intake import Source
from npqn.kernels._runtime import Engine, engine

import support
from support import assert_close

SHAPE = 14, 11, 12


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 700)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(params=["sparse", "memmap", "hdf5", "zarr", "dask"])
def store(request, tmp_path):
    def stored(X):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.npy"
        if request.param == "sparse":
            if np.isnan(X).any():
                pytest.skip("sparse data has no gaps")
            return scipy.sparse.coo_array(X)
        if request.param == "memmap":
            np.save(path, np.asfortranarray(X))
            return np.load(path, mmap_mode="r")
        if request.param == "hdf5":
            return h5py.File(path, "w").create_dataset("X", data=X, chunks=(5, 4, 7))
        if request.param == "zarr":
            return zarr.create_array(path, data=X, chunks=(7, 11, 12))
        return dask.array.from_array(X, ((3, 0, 11), 11, (5, 7)))

    return stored


def data():
    factors = [np.maximum(a, 0) for a in support.planted(SHAPE, 2)]
    X = support.cp_array(factors)
    return X + 0.05 * np.random.default_rng(0).random(SHAPE) * (np.arange(12) % 2)


@pytest.mark.parametrize(
    ("missing", "options"),
    [
        (0, {}),
        (0, {"method": "als", "sweep": "symmetric"}),
        (0, {"nonnegative": [0, 2], "fixed": [1], "ridge": 0.1}),
        (0.2, {"nonnegative": True}),
    ],
    ids=str,
)
def test_cp_from_the_same_start(store, missing, options):
    X = support.with_gaps(data(), missing)
    start = [np.abs(a) + 0.1 for a in support.planted(SHAPE, 2)]
    wanted, found = (npqn.cp(each, 2, init=start, **options) for each in (X, store(X)))
    assert found.relative_error == pytest.approx(wanted.relative_error, abs=1e-8)
    assert found.relative_error == pytest.approx(
        support.relative_error(X, found.to_array()), abs=1e-11
    )
    assert_close(wanted.transform(store(X)), wanted.transform(X), 1e-9)
    assert npqn.diagnostics.core_consistency(store(X), wanted) == pytest.approx(
        npqn.diagnostics.core_consistency(X, wanted)
    )


@pytest.mark.parametrize("method", ["auto", "lbfgs-tp"])
@pytest.mark.parametrize("modes", [(0, 1, 2), (2, 0), (1,)], ids=str)
def test_tucker_from_the_same_start(store, method, modes):
    X, start = data(), [support.uniform_start(SHAPE, 2)[mode] for mode in modes]
    wanted, found = (
        npqn.tucker(each, 2, init=start, modes=modes, method=method)
        for each in (X, store(X))
    )
    assert found.relative_error == pytest.approx(wanted.relative_error, abs=1e-8)
    assert_close(found.to_array(), wanted.to_array(), 1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda X: npqn.cp(X, 2),
        lambda X: npqn.cp(X, 2, init="svd"),
        lambda X: npqn.tucker(X, (3, 2, 2)),
        lambda X: npqn.tucker(X, max_error=0.2),
        lambda X: npqn.hosvd(X, 2),
        lambda X: npqn.hosvd(X, 2, sequential=True),
    ],
)
def test_the_librarys_own_starts(store, call):
    assert call(store(data())).relative_error == pytest.approx(
        call(data()).relative_error, abs=1e-8
    )


@pytest.mark.parametrize("decompose", [npqn.cp, npqn.tucker])
def test_exact_fits_zeros_and_extreme_units(store, decompose):
    X = support.cp_array([np.round(2 * a) for a in support.planted(SHAPE, 2)])
    for each in X.astype(np.int16), X * 1e200, X * 1e-200, X * 0:
        result = decompose(stored := store(each), 2)
        assert result.relative_error <= (1e-7 if scipy.sparse.issparse(stored) else 1e-11)
        assert_close(result.to_array(), each.astype(float), 1e-7)


def test_what_a_storage_cannot_do_is_refused_by_name(store, monkeypatch):
    X, kinds = store(data()), "(sparse|on-disk|Dask)"
    with pytest.raises(ValueError, match=f"mask cannot be used with {kinds}"):
        npqn.cp(X, 2, mask=np.ones(12))
    with pytest.raises(ValueError, match=f"{kinds} data, max_error must be"):
        npqn.hosvd(X, max_error=1e-9)
    if not scipy.sparse.issparse(X):
        with pytest.raises(ValueError, match="split_half needs"):
            npqn.diagnostics.split_half(X, 2)
    with pytest.raises(ValueError, match=r"X\[13, 2, 9\] is inf"):
        npqn.cp(store(np.where(np.arange(1848).reshape(SHAPE) == 1749, np.inf, 1)), 2)
    monkeypatch.setattr("npqn._core.machine.memory", lambda: 5000)
    with pytest.raises(ValueError, match=f"project {kinds} data to a dense array"):
        npqn.tucker(X, 3, modes=[0])
    monkeypatch.setattr("npqn._core.machine.memory", lambda: 1 << 30)
    with pytest.raises(ValueError, match="transform takes gaps only in memory"):
        npqn.tucker(data(), 2).transform(store(support.with_gaps(data(), 0.1)))


class Watched:
    """An array on a disk that counts what is read, and fails after so many entries."""

    def __init__(self, array, lifetime=np.inf):
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self.array, self.read, self.lifetime = array, 0, lifetime

    def __getitem__(self, key):
        self.read += self.array[key].size
        if self.read > self.lifetime:
            raise BlockingIOError("bad sector")
        return self.array[key].copy()


@pytest.mark.parametrize(
    "wrap",
    [lambda X: X, lambda X: dask.array.from_array(X, 40, name=False)],
    ids=["disk", "dask"],
)
def test_a_collinear_tensor_takes_few_passes_and_little_memory(wrap, monkeypatch):
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 50_000)
    source = Watched(support.collinear((120, 120, 120), 5, 0.9, (10, 1)))
    X = wrap(source)
    tracemalloc.start()
    try:
        result = npqn.cp(X, 5)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.relative_error == pytest.approx(
        npqn.cp(source.array, 5).relative_error, abs=1e-8
    )
    assert source.read <= (7 + 2 * result.n_iter) * source.array.size
    assert peak < source.array.nbytes / 3
    with pytest.raises(BlockingIOError, match="bad sector"):
        npqn.cp(wrap(Watched(source.array, 2.5 * source.array.size)), 5)


def test_whole_slabs_are_read_once_a_step(monkeypatch):
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 50_000)
    source = Watched(support.collinear((120, 120, 120), 5, 0.9, (10, 1)))
    result = npqn.cp(source, 5)
    assert result.converged
    assert source.read <= (8 + result.n_iter) * source.array.size


@pytest.mark.parametrize(("missing", "nonnegative"), [(0, True), (0.2, False), (0.2, True)])
def test_gaps_and_bounds_take_few_passes_too(missing, nonnegative, monkeypatch):
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 50_000)
    factors = [a + 0.5 for a in support.planted((70, 60, 80), 3, draw="random")]
    X = npqn.datasets.add_noise(support.cp_array(factors), 0.01)
    source = Watched(support.with_gaps(X, missing))
    found = npqn.cp(source, 3, nonnegative=nonnegative)
    wanted = npqn.cp(source.array, 3, nonnegative=nonnegative, method="lbfgs")
    assert found.relative_error == pytest.approx(wanted.relative_error, abs=1e-10)
    assert source.read <= 40 * X.size


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_block_of_gaps_is_first_filled_from_the_rest(on_disk):
    exact = support.cp_array([a + 0.5 for a in support.planted(SHAPE, 1, draw="random")])
    X = exact.copy()
    X[:5, :4] = np.nan
    with engine() as running:
        stand_in = Source(Watched(X) if on_disk else X).data(running).complete()
        values = stand_in.project({}).values
        assert stand_in.squared_norm == pytest.approx(np.sum(values**2))
    assert_close(values, exact, 0.02)


def test_values_and_gaps_come_from_one_reading():
    def passes(X):
        npqn.cp(source := Watched(X), 2, init="random", method="als", tol=0, max_iter=5)
        return source.read / X.size

    assert passes(support.with_gaps(data(), 0.2)) == passes(data())


def test_bad_arguments_are_refused_before_any_reading():
    X = Watched(data(), lifetime=0)
    for call in (
        lambda: npqn.cp(X, 2, nonnegative=[3]),
        lambda: npqn.cp(X, 2, init=support.planted(SHAPE, 3)),
        lambda: npqn.tucker(X, 2, init="svd"),
        lambda: npqn.hosvd(X, 99),
    ):
        with pytest.raises(ValueError, match="must"):
            call()


@given(
    st.lists(st.integers(1, 6), min_size=2, max_size=5),
    st.sampled_from([1, 3, 8, 9, 20]),
    st.floats(0, 1),
    st.data(),
)
def test_sparse_kernels_agree_with_einsum(isa, shape, rank, density, draws):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape) * (rng.random(shape) < density)
    tensor = Source(scipy.sparse.coo_array(X)).data(Engine(isa, 2)).tensor
    factors, layout = support.planted(shape, rank), factor_layout(shape, rank)
    for mode, found in enumerate(
        layout.unpack(tensor.contractor(rank).contract(layout.pack(factors))[0])
    ):
        assert_close(found, support.mttkrp(X, factors, mode))
    modes = draws.draw(st.sets(st.sampled_from(range(len(shape)))))
    bases = {mode: factors[mode][:, : 1 + mode] for mode in modes}
    for mode, basis in bases.items():
        X = support.ttm(X, basis.T, mode)
    assert_close(tensor.project(bases).values, X)


def test_threads_share_sparse_work(monkeypatch):
    monkeypatch.setattr("npqn._tensor.storage.sparse._SLAB", 500)
    X = scipy.sparse.coo_array(np.maximum(support.collinear((70, 60, 50), 3, 0.3), 0))
    for decompose in npqn.cp, npqn.tucker:
        one, two = (decompose(X, 3, threads=n) for n in (1, 2))
        assert_close(one.to_array(), two.to_array(), 1e-6)
        assert one.relative_error == pytest.approx(
            support.relative_error(X.toarray(), one.to_array())
        )


def test_every_librarys_sparse_tensor_and_repeated_coordinates():
    X = data()
    listed = scipy.sparse.coo_array(X)
    twice = scipy.sparse.coo_array(
        (np.tile(listed.data / 2, 2), np.tile(listed.coords, 2)), SHAPE
    )
    for each in (
        twice,
        sparse.COO(X),
        sparse.GCXS.from_numpy(X),
        pyttb.tensor(X).to_sptensor(),
    ):
        assert npqn.cp(each, 2).relative_error == pytest.approx(
            npqn.cp(X, 2).relative_error
        )
    assert twice.nnz == 2 * listed.nnz
    matrix = scipy.sparse.csr_matrix(X[:, :, 1])
    assert npqn.cp(matrix, 1).weights == pytest.approx(np.linalg.norm(X[:, :, 1], 2))
    assert npqn.cp(xarray.DataArray(sparse.COO(X)), 2).converged
    with pytest.raises(ValueError, match="dense chunks"):
        npqn.cp(dask.array.from_array(sparse.COO(X)), 2)
    with pytest.raises(ValueError, match="fill_value"):
        npqn.cp(sparse.COO.from_numpy(X, fill_value=np.nan), 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda X: npqn.cp(X, 2),
        lambda X: npqn.cp(X, 2, init="svd", nonnegative=True),
        lambda X: npqn.tucker(X, 2),
        lambda X: npqn.hosvd(X, 2),
    ],
)
def test_a_sparse_tensor_with_more_places_than_64_bits_count(call):
    rng, shape = np.random.default_rng(0), (56_000,) * 4
    factors = [rng.random((3, 2)) + 0.1 for _ in shape]
    small = scipy.sparse.coo_array(support.cp_array(factors))
    X = scipy.sparse.coo_array(
        (small.data, [55_999 - 3000 * c.astype(np.int64) for c in small.coords]), shape
    )
    assert call(X).relative_error < 1e-6


@pytest.mark.parametrize("method", ["auto", "hooi"])
@pytest.mark.parametrize(
    ("shape", "modes"),
    [((30, 25, 20), (2, 0)), ((9, 10, 8, 11), (0, 1, 3)), ((9, 10, 8, 11), (3, 1))],
)
def test_sparse_partial_tucker_agrees_with_dense(shape, modes, method):
    rng = np.random.default_rng(0)
    X = np.zeros(shape)
    X.flat[rng.choice(X.size, 18)] = rng.random(18)
    start = [support.uniform_start(shape, 2)[mode] for mode in modes]
    options = {"modes": modes, "init": start, "method": method, "tol": 0, "max_iter": 2}
    dense, sparse = (npqn.tucker(a, 2, **options) for a in (X, scipy.sparse.coo_array(X)))
    assert_close(sparse.to_array(), dense.to_array(), 1e-6)
    assert npqn.tucker(scipy.sparse.coo_array(shape), 2, modes=modes).relative_error == 0


def test_sparse_partial_tucker_forms_nothing_of_the_size_of_two_modes():
    rng, shape = np.random.default_rng(0), (2000, 1500, 1000)
    places = [rng.integers(size, size=3000) for size in shape]
    X = scipy.sparse.coo_array((rng.random(3000), places), shape)
    npqn.tucker(X, 1, tol=0, max_iter=0)  # whatever it imports is not counted
    tracemalloc.start()
    try:
        npqn.tucker(X, 4, modes=(0, 2), tol=0, max_iter=2)
        assert tracemalloc.get_traced_memory()[1] < 8 * 1500 * 1000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_automatic_ridge_and_standard_errors(store, missing):
    X = support.with_gaps(data(), missing)
    wanted, found = (npqn.cp(each, 2, ridge="auto") for each in (X, store(X)))
    assert found.ridge == pytest.approx(wanted.ridge, rel=1e-3)
    errors = (npqn.diagnostics.standard_errors(each, wanted)[1] for each in (store(X), X))
    assert_close(*errors, 1e-7)
