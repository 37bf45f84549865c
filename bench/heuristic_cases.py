"""Small fits of many kinds, on which test_heuristics.py switches off each heuristic."""

import io
from functools import partial

import dask.array
import h5py
import numpy as np
import scipy.sparse

import npqn
from npqn import cp, parafac2, tucker

import support
from support import collinear, with_gaps


def noisy(shape, rank, noise, draw="standard_normal"):
    X = support.cp_array(support.planted(shape, rank, 0, draw))
    return X + noise * X.std() * np.random.default_rng(1).standard_normal(shape)


def sparse(shape, rank):
    factors = support.planted(shape, rank, 3, "random")
    X = support.cp_array([np.maximum(a - 0.7, 0) for a in factors])
    return scipy.sparse.coo_array(np.random.default_rng(0).poisson(300 * X).astype(float))


def listed(shape, rank, share):
    X = noisy(shape, rank, 0.05)
    seen = np.nonzero(np.random.default_rng(2).random(shape) < share)
    return scipy.sparse.coo_array((X[seen], seen), shape)


def in_blocks(X):
    return dask.array.from_array(X, (len(X) // 2, -1, -1))


def low_ranks(shape, ranks, *noise):
    return npqn.datasets.add_noise(npqn.datasets.tucker_tensor(shape, ranks), *noise, rng=1)


def pines(size=60):
    return support.indian_pines()[:size, :size].astype(float)


def port():
    return support.port_survey()[::4]


def digits():
    return npqn.datasets.mnist_digit(support.data_file("mnist_fives.npz"), 5, 2000)


def outliers(*arguments):
    return support.with_outliers(*arguments)[0]


def spiked(X):
    rng = np.random.default_rng(0)
    return X + 2 * np.nanmax(X) * (rng.random(X.shape) < 0.05) * rng.random(X.shape)


def without_blocks(X):
    cut = 3 * len(X) // 4
    X[:cut, :cut] = X[cut:, cut:, :cut] = X[:, :20, -20:] = np.nan
    return X


def in_a_file(X):
    return h5py.File(io.BytesIO(), "w").create_dataset("X", data=X)


def patterned(shape):
    X = noisy(shape, 3, 0.05, "random")
    X[:, np.tri(*shape[1:], -8, dtype=bool)] = np.nan
    return X


def weak_components():
    weights = 0.1 ** np.arange(5)
    X = support.cp_array(support.planted((20, 22, 24), 5), weights)
    return with_gaps(X + 1e-6 * np.random.default_rng(1).standard_normal(X.shape), 0.6)


def chromatograms(*arguments, **options):
    return support.chromatograms(*arguments, **options)[0]


def case(model, rank, make, *arguments, **options):
    """Return a function that makes the data, and one that fits it."""
    return partial(make, *arguments), lambda X, **more: model(X, rank, **options | more)


POSITIVE = {"nonnegative": True}
CASES = {
    "CP, amino acids": case(cp, 3, support.amino),
    "CP, bread": case(cp, 2, support.bread),
    "CP, Dorrit": case(cp, 4, support.dorrit),
    "CP, Dorrit, rank 6": case(cp, 6, support.dorrit),
    "CP, COVID-19": case(cp, 4, support.covid),
    "CP, Indian Pines": case(cp, 3, pines),
    "CP, 20³": case(cp, 3, collinear, (20,) * 3, 3, 0.3),
    "CP, 100³, collinear": case(cp, 5, support.table1),
    "CP, 160³, collinear": case(cp, 5, collinear, (160,) * 3, 5, 0.9, (20, 10)),
    "CP, 60³, rank 12": case(cp, 12, collinear, (60,) * 3, 12, 0.7),
    "CP, 60³, noisy": case(cp, 6, noisy, (60,) * 3, 6, 5),
    "CP, order 4": case(cp, 4, collinear, (25,) * 4, 4, 0.8),
    "CP, matrix": case(cp, 5, noisy, (600, 400), 5, 0.3),
    "CP, long mode": case(cp, 4, collinear, (6000, 8, 9), 4, 0.8),
    "CP, random start": case(cp, 4, support.dorrit, init="random"),
    "CP, 8 starts, COVID-19": case(cp, 4, support.covid, n_starts=8),
    "CP, 8 starts, 80³": case(cp, 4, collinear, (80,) * 3, 4, 0.8, n_starts=8),
    "CP, sparse": case(cp, 5, sparse, (200, 150, 100), 5),
    "CP, in blocks": case(cp, 3, lambda: in_blocks(collinear((60,) * 3))),
    "CP, non-negative amino acids": case(cp, 3, support.amino, **POSITIVE),
    "CP, non-negative Dorrit": case(cp, 4, support.dorrit, **POSITIVE),
    "CP, non-negative Oslo": case(cp, 5, support.oslo, **POSITIVE),
    "CP, non-negative Indian Pines": case(cp, 4, pines, **POSITIVE),
    "CP, unimodal": case(cp, 3, support.amino, constraints={1: "unimodal"}, **POSITIVE),
    "CP, ridge": case(cp, 4, noisy, (30,) * 3, 4, 0.3, ridge=60.0, init="random"),
    "CP, sugar": case(cp, 4, support.sugar),
    "CP, non-negative sugar": case(cp, 4, support.sugar, **POSITIVE),
    "CP, non-negative port survey": case(cp, 6, port, **POSITIVE),
    "CP, 5% missing": case(cp, 4, lambda: with_gaps(collinear((90,) * 3, 4, 0.8), 0.05)),
    "CP, 30% missing": case(cp, 3, lambda: with_gaps(support.amino(), 0.3)),
    "CP, 40% missing": case(
        cp, 3, lambda: with_gaps(collinear((80,) * 3), 0.4), init="random"
    ),
    "CP, 90% missing": case(cp, 4, lambda: with_gaps(noisy((25,) * 3, 4, 0.1), 0.9)),
    "CP, 60% missing": case(cp, 3, lambda: with_gaps(support.amino(), 0.6)),
    "CP, 85% missing": case(cp, 3, lambda: with_gaps(collinear((20,) * 3), 0.85)),
    "CP, 95% missing": case(cp, 3, lambda: with_gaps(noisy((30,) * 3, 3, 0.1), 0.95)),
    "CP, missing blocks": case(
        cp, 3, lambda: without_blocks(collinear((120,) * 3, 3, 0.8))
    ),
    "CP, 20% missing, random start": case(
        cp, 4, lambda: with_gaps(noisy((100,) * 3, 4, 0.1), 0.2), init="random"
    ),
    "CP, sugar, rank 5": case(cp, 5, support.sugar, **POSITIVE),
    "CP, whole port survey": case(cp, 6, support.port_survey, **POSITIVE),
    "CP, non-negative 100³": case(cp, 5, noisy, (100,) * 3, 5, 0.5, "random", **POSITIVE),
    "CP, non-negative Indian Pines, rank 8": case(cp, 8, pines, 100, **POSITIVE),
    "CP, HDF5": case(
        cp, 5, lambda: in_a_file(collinear((170,) * 3, 5, 0.9)), init="random"
    ),
    "CP, Huber, spiked amino acids": case(
        cp, 3, lambda: spiked(support.amino()), loss="huber"
    ),
    "CP, Huber, spiked Dorrit": case(
        cp, 4, lambda: spiked(support.dorrit()[:, ::6]), loss="huber"
    ),
    "CP, Huber, spiked sugar": case(
        cp, 4, lambda: spiked(support.sugar()[::4]), loss="huber"
    ),
    "CP, listed entries": case(cp, 5, listed, (100,) * 3, 5, 0.01, mask="listed"),
    "CP, Poisson, Fujita": case(cp, 3, support.fujita, loss="poisson"),
    "CP, Poisson, sparse": case(cp, 5, sparse, (200, 150, 100), 5, loss="poisson"),
    "CP, Huber": case(cp, 3, outliers, (30,) * 3, 3, loss="huber"),
    "CP, Huber, amino acids": case(cp, 3, support.amino, loss="huber"),
    "Tucker, amino acids": case(tucker, 3, support.amino),
    "Tucker, Indian Pines": case(tucker, (20, 20, 8), pines, 100),
    "Tucker, digits": case(tucker, (10, 10, 40), digits),
    "Tucker, ranks too low": case(tucker, 12, low_ranks, (72,) * 3, (24,) * 3, 10, 10),
    "Tucker, 200³": case(tucker, 5, low_ranks, (200,) * 3, (5,) * 3, 10, 0),
    "Tucker, noisy": case(tucker, 6, noisy, (70,) * 3, 4, 3),
    "Tucker, order 4": case(tucker, 4, low_ranks, (24,) * 4, (7,) * 4, 10, 0),
    "Tucker, long mode": case(tucker, 4, low_ranks, (6000, 8, 9), (12, 6, 6), 10, 0),
    "Tucker, one large rank": case(
        tucker, (3, 3, 6), low_ranks, (40, 40, 900), (8, 8, 30), 10, 0
    ),
    "Tucker, 6 starts": case(tucker, 4, support.dorrit, n_starts=6),
    "Tucker, sparse": case(tucker, 4, sparse, (200, 150, 100), 5),
    "Tucker, sugar": case(tucker, 4, support.sugar),
    "Tucker, sugar, random start": case(tucker, 4, support.sugar, init="random"),
    "Tucker, port survey": case(tucker, 5, port),
    "Tucker, whole port survey": case(tucker, 6, support.port_survey),
    "Tucker, many samples with a pattern": case(tucker, 3, patterned, (3000, 20, 15)),
    "Tucker, weak components": case(tucker, 5, weak_components, max_iter=30),
    "Tucker, sugar, ranks 5": case(tucker, 5, support.sugar, max_iter=30),
    "Tucker, non-negative Oslo": case(tucker, (4, 2, 4), support.oslo, **POSITIVE),
    "Tucker, non-negative Dorrit": case(tucker, 4, support.dorrit, **POSITIVE),
    "Tucker, 50% missing": case(tucker, 3, lambda: with_gaps(support.amino(), 0.5)),
    "Tucker, non-negative amino acids": case(tucker, 3, support.amino, **POSITIVE),
    "Tucker, non-negative Indian Pines": case(tucker, 3, pines, **POSITIVE),
    "PARAFAC2, amino acids": case(parafac2, 3, lambda: list(support.amino())),
    "PARAFAC2, chromatograms": case(parafac2, 3, chromatograms, 0),
    "PARAFAC2, tall": case(parafac2, 3, chromatograms, 4, 60, 12),
    "PARAFAC2, few rows": case(
        parafac2, 3, lambda: [each[::5] for each in chromatograms(5, 8, 1500)]
    ),
    "PARAFAC2, wide": case(parafac2, 3, partial(chromatograms, 1, 20, 600)),
    "PARAFAC2, non-negative amino acids": case(
        parafac2, 3, lambda: list(support.amino()), nonnegative=[0, 2], init="random"
    ),
    "PARAFAC2, non-negative, rank 5": case(
        parafac2, 5, partial(chromatograms, 3, rank=5), nonnegative=[0, 2], init="svd"
    ),
    "PARAFAC2, non-negative": case(
        parafac2, 3, chromatograms, 2, nonnegative=[0, 2], init="random"
    ),
}
