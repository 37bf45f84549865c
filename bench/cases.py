"""The problems that are timed. `tiny` shrinks them until only the code is exercised."""

import numpy as np

from npqn import datasets

import support


def _shrunk(shape, tiny):
    return tuple(min(size, 21) for size in shape) if tiny else shape


def collinear(shape, rank, collinearity, *noise):
    def make(tiny):
        X = support.collinear(
            _shrunk(shape, tiny), 2 if tiny else rank, collinearity, noise
        )
        return X, 2 if tiny else rank, None

    return make


def measured(load, rank, best):
    def make(tiny):
        X = np.asarray(load(), float)
        return (X[:12, :12, :12].copy(), 1, None) if tiny else (X, rank, best)

    return make


MEASURED = {
    "Amino acids, rank 3": measured(support.amino, 3, support.AMINO_ERROR),
    "Bread, rank 2": measured(support.bread, 2, 0.486710755),
    "Dorrit, rank 4": measured(support.dorrit, 4, 0.303832694),
    "COVID-19 serology, rank 4": measured(support.covid, 4, 0.434652769),
    "Indian Pines, rank 3": measured(support.indian_pines, 3, 0.106411322),
}

CP = {
    "Table 1: 100³, rank 5": collinear((100,) * 3, 5, 0.9, 10, 1),
    "Table 2: 200³, rank 5": collinear((200,) * 3, 5, 0.9, 20, 10),
    "As Table 1: 50⁴": collinear((50,) * 4, 5, 0.9, 10, 1),
    "As Table 1: 40 x 40 x 4,000": collinear((40, 40, 4000), 5, 0.9, 10, 1),
    "200³, rank 20, C = 0.8": collinear((200,) * 3, 20, 0.8, 5, 1),
    **MEASURED,
    "Dorrit, rank 10": measured(support.dorrit, 10, 0.145472463),
    "Easy: 100³, rank 5, C = 0.3": collinear((100,) * 3, 5, 0.3, 1, 0),
    "Easy: 20³, rank 3, C = 0.3": collinear((20,) * 3, 3, 0.3, 1, 0),
}


def table4(tiny, seed):
    size = 12 if tiny else 120
    exact = datasets.tucker_tensor((size,) * 3, (size // 3,) * 3)
    return datasets.add_noise(exact, 10, 10, rng=seed + 1), (size // 6,) * 3


def table5(tiny, seed):
    X = datasets.mnist_digit(support.data_file("mnist_fives.npz"), 5, 40 if tiny else 5000)
    noise = np.random.default_rng(seed).random(X.shape)
    X = X + 2.5 * np.linalg.norm(X) / np.linalg.norm(noise) * noise
    return X, (3, 3, 4) if tiny else (14, 14, 100)


def indian_pines(tiny, seed):
    X = support.indian_pines()
    return (X[:12, :12, :12].copy(), (3, 3, 2)) if tiny else (X, (30, 30, 10))


TUCKER = {
    "Table 4: 120³, ranks 20": table4,
    "Table 5: MNIST, ranks 14, 14, 100": table5,
    "Indian Pines, ranks 30, 30, 10": indian_pines,
}
