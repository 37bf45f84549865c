"""The data of the jobs that people wait for."""

import numpy as np
import scipy.sparse

import support


def pines():
    return np.ascontiguousarray(support.indian_pines(), np.float64)


def kernel():
    """Return a convolution kernel of ResNet-18."""
    with np.load(support.data_file("resnet_kernel.npz")) as file:
        return file["X"].astype(np.float64)


def reuters():
    """Return the counts of 4,258 words in 395 articles."""
    import lda.datasets

    return scipy.sparse.csr_array(lda.datasets.load_reuters().astype(np.float64))


def digits():
    import sklearn.datasets

    return sklearn.datasets.load_digits().data


def faces():
    """Return 200 small pictures from Labeled Faces in the Wild, one in each row."""
    import skimage.data

    return skimage.data.lfw_subset().reshape(200, -1).astype(np.float64)


def spikes(neurons=300, bins=100, trials=200, rank=8, seed=0):
    """Return simulated spike counts, neurons by time bins by trials; and their factors."""
    rng = np.random.default_rng(seed)
    cells = rng.gamma(1, 1, (neurons, rank)) * (rng.random((neurons, rank)) < 0.3)
    cells[:, 0] = rng.lognormal(-0.5, 0.8, neurons)
    time = np.linspace(0, 1, bins)[:, None]
    courses = np.exp(
        -0.5 * ((time - rng.uniform(0.1, 0.9, rank)) / rng.uniform(0.04, 0.15, rank)) ** 2
    )
    courses[:, 0] = 1
    trial = np.linspace(0, 1, trials)[:, None]
    gains = rng.gamma(4, 0.25, (trials, rank)) * (
        0.3 + 1 / (1 + np.exp(-rng.normal(0, 8, rank) * (trial - rng.random(rank))))
    )
    gains[:, 1::2] *= np.where(rng.random((trials, 1)) < 0.5, 1, 0.2)
    rate = np.einsum("ir,jr,kr->ijk", cells, courses, gains, optimize=True)
    return np.ascontiguousarray(rng.poisson(rate * (0.5 / rate.mean())), float), [
        cells,
        courses,
        gains,
    ]


def events(shape=(5000, 4000, 2000), count=600_000, topics=30, seed=0):
    """Return sparse counts of simulated events, from topics of very unequal size."""
    rng = np.random.default_rng(seed)
    shares = 1 / np.arange(1, topics + 1) ** 0.7
    sizes = rng.multinomial(count, shares / shares.sum())

    def draw(length, size):
        popularity = rng.lognormal(0, 2, length) / np.arange(1, length + 1)
        return rng.choice(length, size, p=popularity / popularity.sum())

    X = scipy.sparse.coo_array(
        (
            np.ones(count),
            tuple(np.concatenate([draw(n, size) for size in sizes]) for n in shape),
        ),
        shape,
    )
    X.sum_duplicates()
    return X
