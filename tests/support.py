"""Data for the tests, and reference formulas that use nothing of npqn."""

import functools
import os
import string
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tensorly.datasets

import npqn

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("NPQN_DATA", ROOT.parent / "shared" / "data"))
AMINO_ERROR = 0.025048517


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"the public data file {name} is absent: set NPQN_DATA to its folder")
    return DATA / name


def amino():
    return scipy.io.loadmat(data_file("claus.mat"))["X"]


@functools.cache
def indian_pines():
    return tensorly.datasets.load_indian_pines().tensor


def sugar():
    return scipy.io.loadmat(data_file("sugar.mat"))["X"]


def bread():
    return scipy.io.loadmat(data_file("brod.mat"))["X"]


def dorrit():
    (dataset,) = scipy.io.loadmat(data_file("dorrit.mat"))["EEM"].flat
    included = [index.ravel().astype(int) - 1 for index in dataset["includ"][:, 0]]
    return np.asfortranarray(dataset["data"][np.ix_(*included)])


def covid():
    return tensorly.datasets.load_covid19_serology().tensor


def planted(shape, rank, seed=0, draw="standard_normal"):
    """The factors of an exact CP tensor."""
    rng = np.random.default_rng(seed)
    return [getattr(rng, draw)((size, rank)) for size in shape]


def with_gaps(X, missing, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < missing, np.nan, X)


def collinear(shape=(12, 14, 13), rank=3, collinearity=0.7, noise=(2, 1), seed=0):
    exact = npqn.datasets.collinear_tensor(shape, rank, collinearity, rng=seed)
    return npqn.datasets.add_noise(exact, *noise, rng=seed + 1)


@functools.cache
def table1():
    return collinear((100, 100, 100), 5, 0.9, (10, 1))


def table4(seed=0):
    exact = npqn.datasets.tucker_tensor((120,) * 3, (40,) * 3)
    return npqn.datasets.add_noise(exact, 10, 10, rng=seed + 1)


def uniform_start(shape, rank, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.random((size, rank)) for size in shape]


def mttkrp(X, factors, mode):
    letters = string.ascii_lowercase[: X.ndim]
    others = [n for n in range(X.ndim) if n != mode]
    terms = ",".join([letters, *(letters[n] + "z" for n in others)])
    operands = (np.asarray(X, float), *(factors[n] for n in others))
    return np.einsum(f"{terms}->{letters[mode]}z", *operands, optimize="greedy")


def cp_array(factors, weights=None):
    letters = string.ascii_lowercase[: len(factors)]
    weights = np.ones(factors[0].shape[1]) if weights is None else weights
    terms = ",".join(["z", *(letter + "z" for letter in letters)])
    return np.einsum(f"{terms}->{letters}", weights, *factors)


def ttm(X, matrix, mode):
    return np.moveaxis(np.tensordot(matrix, np.asarray(X, float), (1, mode)), 0, mode)


def tucker_array(core, factors, modes=None):
    for mode, factor in zip(modes or range(core.ndim), factors, strict=True):
        core = ttm(core, factor, mode)
    return core


def unfolding(X, mode):
    return np.moveaxis(np.asarray(X, float), mode, 0).reshape(X.shape[mode], -1)


def relative_error(X, model, weights=1):
    """Over the entries that are not NaN."""
    X = np.asarray(X, float)
    return np.sqrt(np.nansum(weights * (X - model) ** 2) / np.nansum(weights * X**2))


def assert_close(found, wanted, tolerance=1e-12):
    """Equal to within a fraction of the largest entry."""
    assert np.shape(found) == np.shape(wanted)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def assert_orthonormal(factor, tolerance=1e-12):
    assert_close(factor.T @ factor, np.eye(factor.shape[1]), tolerance)


def iterates(solver, *arguments, **options):
    """The points that a solver shows to its callback."""
    seen = []
    solver(*arguments, callback=lambda state: seen.append(state.x), **options)
    return seen


def scatter(emission, excitation, widths):
    """Where the first and second orders of Rayleigh and of Raman scatter lie."""
    raman = 1 / (1 / excitation - 3.4e-4)
    ridges = excitation, raman, 2 * excitation, 2 * raman
    near = (np.abs(emission[:, None] - r) <= w for r, w in zip(ridges, widths, strict=True))
    return np.any(list(near), axis=0)


@functools.cache
def port_survey():
    with np.load(data_file("port_survey.npz")) as file:
        X, emission, excitation = (file[n] for n in ("X", "emission", "excitation"))
    X = np.delete(X.astype(float), [89, *range(109, 114), *range(185, 189)], axis=0)
    X[:, emission[:, None] < excitation] = 0
    X[:, scatter(emission, excitation, (15, 15, 20, 10))] = np.nan
    return X / np.sqrt(np.nansum(X**2, axis=(1, 2), keepdims=True))


def dyes(count, noise, seed, samples=30):
    """Labelled fluorescence without its scatter or what lies below it, and the truth."""
    rng = np.random.default_rng(seed)
    emission, excitation = np.arange(280.0, 560, 4), np.arange(240.0, 450, 5)

    def bands(nm, peaks, least, most):
        return np.exp(-(((nm[:, None] - peaks) / rng.uniform(least, most, count)) ** 2))

    peaks = np.linspace(335, 500, count) + rng.uniform(-8, 8, count)
    main = peaks - rng.uniform(55, 75, count) - 0.3 * (peaks - 335)
    second = rng.uniform(0.3, 1, count) * bands(
        excitation, rng.uniform(230, 270, count), 15, 25
    )
    truth = [
        rng.lognormal(0, 0.6, (samples, count)),
        bands(emission, peaks, 28, 50),
        bands(excitation, main, 20, 30) + second,
    ]
    X = cp_array(truth)
    X += noise * X.max() * rng.standard_normal(X.shape)
    below = emission[:, None] < excitation
    X[:, below | scatter(emission, excitation, (12, 7, 14, -1))] = np.nan
    dims = "sample", "emission", "excitation"
    return npqn.LabeledTensor(X, dims, [None, emission, excitation]), truth


def cary_export(samples, emission, excitation, log=False):
    """The text that a Cary Eclipse writes for some matrices, by their names."""
    names = [f"{name}_EX_{ex:.2f}" for name in samples for ex in excitation]
    lines = [",,".join(names) + ",,", "Wavelength (nm),Intensity (a.u.)," * len(names)]
    for em, row in zip(emission, np.hstack(list(samples.values())), strict=True):
        lines.append("".join(f"{em},{value}," for value in row))
    for name in names * log:
        lines += ["", name, "Collection Time: 4/19/2017 1:02:03 PM", "Method Log:"]
        lines += ["Ex Slit (nm)      5", "PMT Voltage (V)      600"] * 20
    return "\n".join(lines) + "\n"


def chromatograms(seed, count=12, columns=60, rank=3, noise=0.03):
    """Overlapping peaks that shift, in slices of unequal length; amounts; and spectra."""
    rng = np.random.default_rng(seed)
    amounts, spectra = rng.uniform(0.2, 1, (count, rank)), rng.random((columns, rank)) ** 3
    widths, slices = rng.uniform(4, 6, rank), []
    for row in amounts:
        times = np.arange(rng.integers(60, 80))[:, None] - rng.uniform(-5, 5)
        peaks = np.exp(-0.5 * ((times - 25 - 7 * np.arange(rank)) / widths) ** 2)
        exact = peaks / np.linalg.norm(peaks, axis=0) * row @ spectra.T
        slices.append(exact + noise * exact.std() * rng.standard_normal(exact.shape))
    return slices, amounts, spectra


def bike_cities():
    with np.load(data_file("bike_cities.npz")) as file:
        return [file[name].astype(float) for name in ("oslo", "bergen", "trondheim")]


def slices_error(slices, models):
    return relative_error(np.vstack(slices), np.vstack(models))


def listed(factors, count, seed=0):
    """So many distinct entries of a CP model, as a sparse array."""
    shape = tuple(map(len, factors))
    flat = np.random.default_rng(seed).choice(np.prod(shape), count, replace=False)
    places = np.unravel_index(flat, shape)
    values = np.prod([a[index] for a, index in zip(factors, places, strict=True)], 0).sum(1)
    return scipy.sparse.coo_array((values, places), shape)


def oslo():
    with np.load(data_file("oslo_bike_counts.npz")) as file:
        return file["X"].sum((1, 2)).astype(float)


def fujita():
    with np.load(data_file("fujita_microbiome.npz")) as file:
        return file["X"].astype(float)


def with_outliers(shape, rank, draw="standard_normal", size=10):
    """Data with 2% of noise and 5% of gross outliers, and its factors."""
    truth, rng = planted(shape, rank, 0, draw), np.random.default_rng(1)
    X = cp_array(truth)
    gross = size * (rng.random(shape) < 0.05) * rng.uniform(-1, 3, shape)
    return X + X.std() * (0.02 * rng.standard_normal(shape) + gross), truth
