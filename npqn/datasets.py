"""Simulated data: the test problems of De Sterck and Howse's paper, and fluorescence."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.labeled import LabeledTensor
from npqn._io.formats.mnist import read_digit
from npqn.kernels import khatri_rao, ttm

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = [
    "add_noise",
    "collinear_tensor",
    "dye_mixtures",
    "mnist_digit",
    "poisson_2d",
    "tucker_tensor",
]

_Rng = int | np.random.Generator | None


def _sizes(name: str, value: object) -> tuple[int, ...]:
    sizes = checks.sequence(name, value, "integers")
    if len(sizes) < 2:
        raise ValueError(f"{name} must have an entry for each of 2 or more modes: {value}")
    return tuple(checks.integer(f"{name}[{n}]", size) for n, size in enumerate(sizes))


def _orthonormal(rows: int, columns: int, rng: np.random.Generator) -> Array:
    q, r = np.linalg.qr(rng.standard_normal((rows, columns)))
    return np.where(r.diagonal() < 0, -q, q)  # the same whatever LAPACK's signs are


@overload
def collinear_tensor(
    shape: Sequence[int],
    rank: int,
    collinearity: float = ...,
    *,
    rng: _Rng = ...,
    return_factors: Literal[False] = ...,
) -> Array: ...
@overload
def collinear_tensor(
    shape: Sequence[int],
    rank: int,
    collinearity: float = ...,
    *,
    rng: _Rng = ...,
    return_factors: Literal[True],
) -> tuple[Array, list[Array]]: ...
def collinear_tensor(
    shape: Sequence[int],
    rank: int,
    collinearity: float = 0.9,
    *,
    rng: _Rng = 0,
    return_factors: bool = False,
) -> Array | tuple[Array, list[Array]]:
    """Make a random tensor of known rank whose components are hard to tell apart.

    Parameters
    ----------
    shape : sequence of int
    rank : int
        At most the length of the shortest mode.
    collinearity : float
        The cosine between any two columns of a factor matrix, in [0, 1).
    rng : int, numpy.random.Generator or None
    return_factors : bool
        Whether to return the factor matrices too. Their columns have unit norm.

    Returns
    -------
    X : ndarray
    factors : list of ndarray
        Only with `return_factors`.

    Examples
    --------
    >>> X, (A, B, C) = npqn.datasets.collinear_tensor((4, 5, 6), 2, return_factors=True)
    >>> A.T @ A
    array([[1. , 0.9],
           [0.9, 1. ]])
    """
    shape = _sizes("shape", shape)
    rank = checks.integer("rank", rank)
    if rank > min(shape):
        raise ValueError(
            f"rank must be at most {min(shape)}, the shortest mode, not {rank}"
        )
    cosines = np.full((rank, rank), checks.number("collinearity", collinearity, 0, 1))
    np.fill_diagonal(cosines, 1)
    generator = checks.generator(rng)
    mixing = np.linalg.cholesky(cosines).T
    factors = [_orthonormal(size, rank, generator) @ mixing for size in shape]
    X = (khatri_rao(factors[:-1]) @ factors[-1].T).reshape(shape)
    return (X, factors) if checks.flag("return_factors", return_factors) else X


def tucker_tensor(shape: Sequence[int], ranks: Sequence[int], *, rng: _Rng = 0) -> Array:
    """Make a standard normal core times random orthonormal factors.

    Parameters
    ----------
    shape : sequence of int
    ranks : sequence of int
        The shape of the core.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    ndarray

    Examples
    --------
    >>> X = npqn.datasets.tucker_tensor((10, 11, 12), (2, 3, 4))
    >>> print(np.linalg.matrix_rank(X.reshape(10, -1)))
    2
    """
    shape, ranks = _sizes("shape", shape), _sizes("ranks", ranks)
    if len(ranks) != len(shape) or np.greater(ranks, shape).any():
        raise ValueError(
            f"ranks must have an entry of at most each of {shape}, not {ranks}"
        )
    generator = checks.generator(rng)
    X = generator.standard_normal(ranks)
    for mode, (size, rank) in enumerate(zip(shape, ranks, strict=True)):
        X = ttm(X, _orthonormal(size, rank, generator), mode)
    return X


def dye_mixtures(
    samples: int = 24, dyes: int = 3, *, noise: float = 0.01, rng: _Rng = 0
) -> LabeledTensor:
    """Simulated fluorescence as an instrument gives it, with its ridges of scatter.

    Parameters
    ----------
    samples, dyes : int
        Each sample holds a random amount of each dye.
    noise : float
        Its standard deviation, where a dye's peak is about 1.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    LabeledTensor
        With the modes sample, emission and excitation.

    Examples
    --------
    >>> npqn.datasets.dye_mixtures().shape
    (24, 70, 37)
    """
    samples, dyes = checks.integer("samples", samples), checks.integer("dyes", dyes)
    noise, generator = checks.number("noise", noise), checks.generator(rng)
    emission, excitation = np.arange(280, 560, 4), np.arange(240, 425, 5)

    def bands(nm: NDArray[Any], peaks: Any, width: Any) -> Array:
        return np.asarray(np.exp(-(((nm[:, None] - peaks) / width) ** 2)))

    colours = np.linspace(345, 480, dyes) + generator.uniform(-8, 8, dyes)
    emitted = bands(emission, colours, generator.uniform(28, 45, dyes))
    absorbed = bands(excitation, 0.7 * colours + 35, generator.uniform(18, 28, dyes))
    absorbed += bands(excitation, generator.uniform(235, 260, dyes), 18) / 2
    amounts = generator.lognormal(0, 0.5, (samples, dyes))
    X = np.einsum("sr,mr,xr->smx", amounts, emitted, absorbed)
    X *= emission[:, None] > excitation
    ridges = [(excitation, 4), (2 * excitation, 1), (1 / (1 / excitation - 3.4e-4), 0.3)]
    scatter = sum(height * bands(emission, ridge, 4) for ridge, height in ridges)
    X += generator.uniform(0.7, 1.3, (samples, 1, 1)) * scatter
    X += noise * generator.standard_normal(X.shape)
    labels = np.array([f"mix {n + 1}" for n in range(samples)]), emission, excitation
    return LabeledTensor(X, ("sample", "emission", "excitation"), labels)


def mnist_digit(
    path: str | os.PathLike[str], digit: int = 5, count: int | None = None
) -> Array:
    """Stack the images of one digit from your own copy of MNIST.

    Parameters
    ----------
    path : path-like
        A folder that holds ``train-images-idx3-ubyte`` and ``train-labels-idx1-ubyte``,
        gzipped or not; such an images file, with its labels beside it; or an ``.npz``
        file with ``images`` (or ``x_train``) and ``labels`` (or ``y_train``). Images
        without labels are taken to be of `digit`.
    digit : int
    count : int, optional
        How many images to take, in their order; all by default.

    Returns
    -------
    ndarray of shape (28, 28, count)
        Pixels from 0 to 255, as float64.
    """
    if checks.integer("digit", digit, 0) > 9:
        raise ValueError(f"digit must be from 0 to 9, not {digit}")
    images = read_digit(path, digit)
    if count is not None and checks.integer("count", count) > len(images):
        raise ValueError(
            f"count must be at most {len(images)}, the images of a {digit} in {path}, "
            f"not {count}"
        )
    return np.moveaxis(images[:count].astype(np.float64), 0, -1)


def add_noise(
    X: ArrayLike, homoskedastic: float = 0.0, heteroskedastic: float = 0.0, *, rng: _Rng = 0
) -> Array:
    """Return a copy of `X` with Gaussian noise, in the paper's two kinds.

    A level ``l`` adds noise of ``sqrt(l / (100 - l))`` times the norm of the data, so
    it is about the percentage of the result's sum of squares that is noise.

    Parameters
    ----------
    X : array_like
    homoskedastic : float
        The level, in [0, 100), of noise with one variance for all entries.
    heteroskedastic : float
        The level of noise in proportion to each entry, added after the first kind.
    rng : int, numpy.random.Generator or None

    Returns
    -------
    ndarray

    Examples
    --------
    >>> X = np.ones((10, 10, 10))
    >>> noisy = npqn.datasets.add_noise(X, homoskedastic=20)
    >>> print(round(np.linalg.norm(noisy - X) / np.linalg.norm(X), 6))
    0.5
    """
    constant = checks.number("homoskedastic", homoskedastic, 0, 100)
    proportional = checks.number("heteroskedastic", heteroskedastic, 0, 100)
    generator = checks.generator(rng)
    noisy = checks.finite_array("X", X).copy()
    for level, by_entry in ((constant, False), (proportional, True)):
        if level and noisy.any():
            noise = generator.standard_normal(noisy.shape)
            if by_entry:
                noise *= noisy
            noise *= math.sqrt(level / (100 - level)) * _norm(noisy) / _norm(noise)
            noisy += noise
    return noisy


def poisson_2d(n: int = 99) -> tuple["csr_array[np.float64]", Array]:
    """Make the paper's linear system: Poisson's equation on the unit square.

    The boundary values are zero, and the exact solution of the differential equation
    is ``x**2 * (1 - x**2) * y**2 * (1 - y**2)``.

    Parameters
    ----------
    n : int
        Interior grid points along each side; the spacing is ``1 / (n + 1)``.

    Returns
    -------
    A : scipy.sparse.csr_array
        The five-point negative Laplacian, of size ``n**2``.
    b : ndarray

    Examples
    --------
    >>> A, b = npqn.datasets.poisson_2d()
    >>> A.shape
    (9801, 9801)
    """
    import scipy.sparse as sparse  # slow to import

    n = checks.integer("n", n)
    stencil: Any = np.outer([-1.0, 2.0, -1.0], np.full(n, (n + 1) ** 2))
    line = sparse.dia_array((stencil, [-1, 0, 1]), shape=(n, n), dtype=np.float64)
    grid = np.arange(1, n + 1) / (n + 1)
    half = np.outer(1 - 6 * grid**2, grid**2 * (1 - grid**2))
    return sparse.csr_array(sparse.kronsum(line, line)), -2 * (half + half.T).ravel()


def _norm(array: Array) -> float:
    return float(scipy.linalg.norm(array.ravel()))  # BLAS's, which cannot overflow
