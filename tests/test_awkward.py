"""Awkward input gives a finite, right answer, or an error that names the cause."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import npqn

import support
from support import assert_close, cp_array


@pytest.fixture(params=["cp", "nonnegative", "tucker"])
def fit(request):
    """A decomposition whose reported error is checked, and whose data must not change."""

    def decompose(X, rank=2, **options):
        before = np.array(X)
        if request.param == "tucker":
            result = npqn.tucker(X, np.minimum(rank, before.shape), **options)
        else:
            result = npqn.cp(X, rank, nonnegative=request.param == "nonnegative", **options)
        np.testing.assert_array_equal(X, before)
        assert all(np.isfinite(part).all() for part in [result[0], *result.factors])
        unit = np.nanmax(np.abs(before.astype(float)))
        error = unit and support.relative_error(
            before / np.float64(unit), result.to_array() / unit
        )
        assert result.relative_error == pytest.approx(error, abs=1e-11)
        return result

    return decompose


def exact(shape=(8, 7, 6), rank=2):
    return cp_array([a**2 for a in support.planted(shape, rank)])


def noisy():
    return exact() + 0.05 * np.random.default_rng(1).random((8, 7, 6))


def read_only(X):
    X.flags.writeable = False
    return X


@pytest.mark.parametrize(
    "make",
    [
        lambda X: (X * 10).astype(np.int64),
        lambda X: (X * 10).astype(np.uint8),
        lambda X: X > 0.5,
        lambda X: (X * 1e35).astype(np.float32),
        lambda X: X.astype(np.float16),
        lambda X: np.repeat(X, 2, axis=1)[::-1, ::2],
        lambda X: X.transpose(2, 0, 1),
        read_only,
        lambda X: X.astype(">f8"),
    ],
)
@pytest.mark.parametrize("gaps", [False, True])
def test_types_and_layouts(fit, make, gaps):
    X = make(noisy())
    plain, X = np.array(X, float, order="C"), X
    if gaps:
        plain[0, 1, 2] = np.nan
        found = type(wanted := fit(plain))
        decompose = npqn.tucker if found is npqn.TuckerResult else npqn.cp
        options = {"nonnegative": wanted.nonnegative} if decompose is npqn.cp else {}
        result = decompose(X, 2, mask=~np.isnan(plain), **options)
    else:
        result, wanted = fit(X), fit(plain)
    assert result.relative_error == pytest.approx(wanted.relative_error, 1e-9)


@pytest.mark.parametrize("scale", [1e-30, 1e30, 1e-300, 1e300])
@pytest.mark.parametrize("missing", [0, 0.05, 0.3])
def test_the_unit_does_not_matter(fit, scale, missing):
    X = support.with_gaps(noisy(), missing)
    assert_close(fit(X * scale).to_array() / scale, fit(X).to_array(), 1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("decompose", [npqn.cp, npqn.tucker])
@pytest.mark.parametrize("missing", [0, 0.4])
def test_a_signal_on_a_large_offset_is_found(decompose, seed, missing):
    signal = cp_array(support.planted((20, 21, 22), 3, seed))
    noise = 0.1 * np.random.default_rng(seed).standard_normal(signal.shape)
    X = support.with_gaps(signal + noise + 1e4 * signal.std(), missing)
    result = decompose(X, 4)
    assert result.converged
    assert np.nanmean((X - result.to_array()) ** 2) < np.mean(noise[~np.isnan(X)] ** 2)
    tight = decompose(X, 4, init=result, tol=0, max_iter=20)
    assert result.relative_error == pytest.approx(tight.relative_error, 1e-5)


def mostly_zeros():
    X = np.zeros((8, 7, 6))
    X[1, 2, 3], X[4, 5, 0] = 2, 3
    return X


@pytest.mark.parametrize(
    ("X", "rank"),
    [
        pytest.param(np.zeros((4, 5, 6)), 2, id="zeros"),
        pytest.param(np.full((4, 5, 6), 7.0), 2, id="constant"),
        pytest.param(mostly_zeros(), 2, id="mostly zeros"),
        pytest.param(exact() * (np.arange(6) % 2), 2, id="slices of zeros"),
        pytest.param(exact(), 2, id="exact"),
        pytest.param(exact(), 4, id="rank above the data's"),
        pytest.param(exact((2, 9, 8), 1), 5, id="rank above a mode's length"),
        pytest.param(exact((1, 9, 1, 8), 1), 1, id="modes of length 1"),
        pytest.param(np.ones((1, 1, 1)), 2, id="one entry"),
        pytest.param(exact((9, 8)), 2, id="order 2"),
        pytest.param(exact((3, 4, 3, 4, 3, 4)), 2, id="order 6"),
        pytest.param(exact((64, 3, 3, 64), 3), 3, id="a convolution's weights"),
    ],
)
def test_data_that_a_model_fits_exactly(fit, X, rank):
    result = fit(X, rank)
    assert result.converged
    assert result.relative_error < 1e-9


def test_zeros_with_gaps(fit):
    assert fit(support.with_gaps(np.zeros((5, 6, 7)), 0.2)).relative_error == 0


@pytest.mark.parametrize("decompose", [npqn.cp, npqn.tucker])
def test_two_long_modes_and_a_tiny_one_need_little_memory(decompose):
    a, b, c = (f.astype(np.float32) for f in support.planted((8000, 8000, 2), 2))
    X = (a @ npqn.kernels.khatri_rao([b, c]).astype(np.float32).T).reshape(8000, 8000, 2)
    tracemalloc.start()
    try:
        result = decompose(X, 2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.relative_error < 2e-7
    assert peak < X.nbytes / 5


@pytest.mark.parametrize("flaw", ["none", "a zero column", "equal columns"])
def test_flawed_starts(fit, flaw):
    start = support.uniform_start((8, 7, 6), 2)
    for factor in start:
        factor[:, 1] = {
            "none": factor[:, 1],
            "a zero column": 0,
            "equal columns": factor[:, 0],
        }[flaw]
    first = np.ones((2, 2, 2)) if hasattr(fit(noisy()), "core") else np.array([1e3, 1e-3])
    result = fit(noisy(), init=(first, start))
    assert result.relative_error == pytest.approx(fit(noisy()).relative_error, 1e-7)


def test_no_tolerance_and_no_iterations(fit):
    best = fit(noisy())
    endless = fit(noisy(), tol=0, max_iter=40)
    assert (endless.status, endless.n_iter) == ("max_iter", 40)
    assert endless.relative_error == pytest.approx(best.relative_error, 1e-9)
    rough = fit(noisy(), init="random", tol=0, max_iter=1)
    assert_close(fit(noisy(), init=rough, tol=0, max_iter=0).to_array(), rough.to_array())


@pytest.mark.parametrize("decompose", [npqn.cp, npqn.tucker])
@pytest.mark.parametrize(
    ("X", "options", "cause"),
    [
        (exact() + 0j, {}, "real numbers, not dtype complex"),
        (np.where(mostly_zeros() == 2, -np.inf, 1), {}, r"X\[1, 2, 3\] is -inf"),
        (np.array([[np.nan, 1], [np.inf, 1]]), {}, r"X\[1, 0\] is inf"),
        (np.empty((3, 0, 2)), {}, "must not be empty"),
        (np.full((3, 3), "a"), {}, "real numbers"),
        (np.full((3, 3), np.nan), {}, "all its entries are missing"),
        (exact(), {"mask": np.ones((8, 7))}, "mask must broadcast"),
        (exact(), {"mask": np.ones((2, 8, 7, 6))}, "mask must broadcast"),
        (exact(), {"mask": -np.ones(6)}, "not negative, but holds -1"),
        (exact(), {"mask": np.full(6, np.nan)}, "holds nan"),
        (exact(), {"mask": np.full(6, 1e200)}, "largest weight"),
        (exact(), {"mask": "yes"}, "mask must be an array, or 'listed'"),
        (exact(), {"mask": ["yes"]}, "mask must be an array of real"),
        (
            exact(),
            {"init": support.planted((8, 7, 5), 2)},
            "init's factors must have shapes",
        ),
        (exact(), {"init": [np.full((n, 2), np.nan) for n in (8, 7, 6)]}, "must be finite"),
    ],
)
def test_refusals(decompose, X, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        decompose(X, 2, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "shape", [(3, 4, 2), (2, 3, 4), (3, 3, 3), (4, 5, 6), (10, 10, 10)]
)
def test_the_first_toy_tensor_gets_a_bounded_exact_model(shape, seed):
    X = np.arange(np.prod(shape)).reshape(shape)
    result = npqn.cp(X, 3, rng=seed)
    assert result.converged
    assert support.relative_error(X, result.to_array()) < 1e-9
    assert result.weights.max() < 30 * np.linalg.norm(X)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("offset", [1e5, 1e6])
@pytest.mark.parametrize(("decompose", "planted"), [(npqn.cp, 3), (npqn.tucker, 5)])
def test_an_offset_does_not_deceive_the_stop(decompose, planted, offset, missing):
    signal = cp_array(support.planted((20, 21, 22), planted, 1))
    noise = np.random.default_rng(1).standard_normal(signal.shape)
    X = support.with_gaps(signal + noise + offset * signal.std(), missing)
    result = decompose(X, 4)
    further = decompose(X, 4, init=result, method="als", tol=0, max_iter=30)
    errors = [support.relative_error(X, each.to_array()) for each in (result, further)]
    assert result.converged
    assert errors[0] == pytest.approx(errors[1], rel=1e-7, abs=0)


@pytest.mark.parametrize("fit", [npqn.cp, npqn.tucker])
def test_pandas_na_is_a_gap(fit):
    gappy = np.outer([1, 2, 3, 4], [1, 5, 3]) + np.outer([1, 0, 2, 1], [2, 1, 1.0])
    gappy[0, 0] = np.nan
    table = pd.DataFrame(gappy).convert_dtypes()
    assert table.iloc[0, 0] is pd.NA
    for form in (table, table.to_numpy(), table.to_numpy().tolist()):
        assert_close(fit(form, 1).to_array(), fit(gappy, 1).to_array())


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("fit", [npqn.cp, npqn.tucker])
def test_the_mask_of_a_netcdf4_variable_is_gaps(fit, tmp_path):
    import netCDF4

    gappy = support.with_gaps(noisy(), 0.1)
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        for name, size in zip("ijk", gappy.shape, strict=True):
            file.createDimension(name, size)
        variable = file.createVariable("x", "f8", tuple("ijk"), fill_value=-9999.0)
        variable[:] = np.ma.masked_invalid(gappy)
        for form in (variable, [list(sample) for sample in variable[:]]):
            assert_close(fit(form, 2).to_array(), fit(gappy, 2).to_array())
