"""What the walk chooses among, each with its meaning in plain NumPy.

A new loss, constraint or storage is one entry here; a new model is a class in `models.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import dask.array
import numpy as np
import scipy.sparse
import scipy.special
import xarray

from npqn import constraints, losses

#: Larger arrays stay on disk, in the walk.
BLOCK = 150
METHODS = [
    *("als", "lbfgs-tp", "lbfgs-lp", "lbfgs-plain", "lbroyden-tp", "lbroyden-lp"),
    *("ncg-tp", "ncg-plain", "ngmres", "nesterov"),
]
# The exponents are multiples of 24, so that the roots which the factors take are exact.
UNITS = [2.0**n for n in (-672, -336, -96, -24, 24, 96, 336, 672)]


class Loss(NamedTuple):
    #: The argument of the fit, for data in some unit.
    given: Callable
    #: The terms of the objective, from the fitted loss, the unit, the data and the model.
    terms: Callable
    #: The data, from a generator and noisy measurements.
    observe: Callable = lambda rng, X: X
    #: The objective grows with this power of the unit. With 0, the data has no unit.
    degree: int = 2
    nonnegative: bool = False
    expected: Callable = lambda m: m
    storages: tuple[str, ...] | None = None


class _Quartic(losses.Loss):
    def value(self, x, m):
        return (x - m) ** 2 / 2 + (x - m) ** 4 / 4

    def derivative(self, x, m):
        return (m - x) + (m - x) ** 3

    def curvature(self, x, m):
        return 1 + 3 * (x - m) ** 2

    def __eq__(self, other):
        return other._name == self._name  # which is all that a file keeps


def _negative_binomial_terms(loss, unit, x, m):
    return scipy.special.rel_entr(x, m) - scipy.special.rel_entr(x + 5, m + 5)


def _huber_terms(loss, unit, x, m):
    return scipy.special.huber(loss.delta / unit, x - m)


def _with_outliers(rng, X):
    return X + 5 * (rng.random(X.shape) < 0.03)


IN_MEMORY = "C", "F", "float32", "strided", "labelled"
VISITED = *IN_MEMORY, "sparse", "listed"
LOSSES = {
    "squared": Loss(lambda _: "squared", lambda _, __, x, m: (x - m) ** 2 / 2),
    "huber": Loss(lambda _: "huber", _huber_terms, _with_outliers, storages=IN_MEMORY),
    "huber:delta": Loss(
        lambda unit: losses.Huber(0.3 * unit),
        _huber_terms,
        _with_outliers,
        storages=IN_MEMORY,
    ),
    "poisson": Loss(
        lambda _: "poisson",
        lambda _, __, x, m: scipy.special.kl_div(x, m),
        lambda rng, X: rng.poisson(3 * abs(X)),
        degree=1,
        nonnegative=True,
    ),
    "bernoulli": Loss(
        lambda _: "bernoulli",
        lambda _, __, x, m: np.log1p(m) - scipy.special.xlogy(x, m),
        lambda rng, X: rng.random(X.shape) < abs(X) / (1 + abs(X)),
        degree=0,
        nonnegative=True,
        expected=lambda m: m / (1 + m),
        storages=VISITED,
    ),
    "negativebinomial": Loss(
        lambda _: losses.NegativeBinomial(5),
        _negative_binomial_terms,
        lambda rng, X: rng.negative_binomial(5, 5 / (5 + 3 * abs(X))),
        degree=0,
        nonnegative=True,
        storages=VISITED,
    ),
    "_quartic": Loss(
        lambda _: _Quartic(),
        lambda _, __, x, m: (x - m) ** 2 / 2 + (x - m) ** 4 / 4,
        degree=0,
        storages=VISITED,
    ),
}


class Constraint(NamedTuple):
    given: object
    #: Whether a factor obeys it.
    holds: Callable = lambda A: True
    #: What it adds to the objective, from that factor, the weights and the data's norm.
    penalty: Callable = lambda A, weights, norm: 0
    #: Whether it can share its mode with others.
    combines: bool = True
    #: Whether PARAFAC2 takes it, and whether it leaves the columns of unit norm.
    compiled: bool = True
    keeps_scale: bool = False


class _EqualEnds(constraints.Constraint):
    def project(self, A):
        A[[0, -1]] = (A[0] + A[-1]) / 2
        return A

    def __eq__(self, other):
        return other._name == self._name


def _is_unimodal(A):
    steps = np.diff(A, axis=0)
    has_fallen = np.maximum.accumulate(steps < -1e-12, axis=0)
    return A.min() >= 0 and not (has_fallen & (steps > 1e-12)).any()


def is_orthonormal(A):
    return np.allclose(A.T @ A, np.eye(A.shape[1]), rtol=0, atol=1e-9)


CONSTRAINTS = {
    "nonnegative": Constraint("nonnegative", lambda A: A.min() >= 0),
    "unimodal": Constraint("unimodal", _is_unimodal),
    "orthogonal": Constraint("orthogonal", is_orthonormal, combines=False),
    "closure": Constraint(
        "closure",
        lambda A: A.min() >= 0 and np.allclose(A.sum(axis=1), 1, rtol=0, atol=1e-9),
        compiled=False,
        keeps_scale=True,
    ),
    "_equalends": Constraint(
        _EqualEnds(), lambda A: np.allclose(A[0], A[-1], rtol=0, atol=1e-9), compiled=False
    ),
    "smooth": Constraint(
        constraints.Smooth(0.2),
        penalty=lambda A, w, _: 0.2 / 2 * np.sum(np.diff(A * w, 2, axis=0) ** 2),
    ),
    "sparse": Constraint(
        constraints.Sparse(0.02),
        penalty=lambda A, w, norm: 0.02 * norm * np.sum(abs(A * w)) / len(A) ** 0.5,
    ),
}


def _scattered(rng, shape):
    return rng.random(shape) > 0.2


def _repeated(rng, shape):
    return np.broadcast_to(_scattered(rng, (1, *shape[1:])), shape)


def _without_a_slice(rng, shape):
    observed = np.ones(shape, bool)
    np.moveaxis(observed, rng.integers(len(shape)), 0)[-1] = False
    return observed


#: Each gives the weight of every entry, which is 0 or False for a missing one.
MASKS = {
    "scattered": _scattered,
    "repeated": _repeated,
    "both": lambda rng, shape: _repeated(rng, shape) & (rng.random(shape) > 0.05),
    "slice": _without_a_slice,
    "weights": lambda rng, shape: rng.uniform(0.2, 2, shape) * _scattered(rng, shape),
    "slice weights": lambda rng, shape: np.ones(shape) * rng.uniform(0.2, 2, shape[-1]),
}


def _labelled(X, _):
    dims = list("abcd"[: X.ndim])
    coords = {dim: np.arange(size) for dim, size in zip(dims, X.shape, strict=True)}
    return xarray.DataArray(X, coords, dims)


def _listed(X, _):
    places = np.nonzero(~np.isnan(X))
    return scipy.sparse.coo_array((X[places], places), X.shape)


def _on_disk(X, folder):
    np.save(path := folder / f"{len(list(folder.iterdir()))}.npy", X)
    return np.load(path, mmap_mode="r+")


#: Each stores an array, perhaps in a folder.
STORAGES = {
    "C": lambda X, _: np.ascontiguousarray(X),
    "F": lambda X, _: np.asfortranarray(X),
    "float32": lambda X, _: X.astype(np.float32),
    "strided": lambda X, _: np.repeat(X, 2, axis=-1)[..., ::2],
    "labelled": _labelled,
    "sparse": lambda X, _: scipy.sparse.coo_array(X),
    "listed": _listed,
    "disk": _on_disk,
    "dask": lambda X, _: dask.array.from_array(X, (-(-len(X) // 2), *X.shape[1:])),
}
