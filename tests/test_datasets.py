import gzip
import struct

import numpy as np
import pytest
import scipy.sparse.linalg

from npqn import datasets

from support import assert_close, cp_array, unfolding


def test_collinear_factors_have_the_cosines_asked_for():
    X, factors = datasets.collinear_tensor((5, 6, 7, 4), 3, 0.8, return_factors=True)
    assert_close(X, cp_array(factors))
    for factor in factors:
        assert_close(factor.T @ factor, 0.8 + 0.2 * np.eye(3))


def test_tucker_tensor_has_the_ranks_asked_for():
    X = datasets.tucker_tensor((7, 8, 9), (2, 3, 4))
    assert [np.linalg.matrix_rank(unfolding(X, n)) for n in range(3)] == [2, 3, 4]


@pytest.mark.parametrize("kind", ["homoskedastic", "heteroskedastic"])
def test_noise_has_its_level_and_its_kind(kind):
    X = np.triu(np.ones((20, 20)))
    noise = datasets.add_noise(X, **{kind: 10}) - X
    assert np.linalg.norm(noise) / np.linalg.norm(X) == pytest.approx(1 / 3)
    assert noise[X == 0].any() == (kind == "homoskedastic")
    np.testing.assert_array_equal(X, np.triu(np.ones((20, 20))))


def test_poisson_solution_converges_at_second_order():
    def error(n):
        grid = np.arange(1, n + 1) / (n + 1)
        exact = np.outer(*[grid**2 * (1 - grid**2)] * 2).ravel()
        return np.abs(scipy.sparse.linalg.spsolve(*datasets.poisson_2d(n)) - exact).max()

    assert error(15) / error(31) == pytest.approx(4, rel=0.02)


IMAGES = np.random.default_rng(0).integers(0, 256, (6, 28, 28), dtype=np.uint8)
LABELS = np.array([5, 0, 5, 3, 5, 0], dtype=np.uint8)


def write_idx(folder, separator="-", suffix=""):
    for kind, array in {"images": IMAGES, "labels": LABELS}.items():
        content = struct.pack(f">{1 + array.ndim}I", 0x800 + array.ndim, *array.shape)
        content += array.tobytes()
        path = folder / f"train-{kind}{separator}idx{array.ndim}-ubyte{suffix}"
        path.write_bytes(gzip.compress(content) if suffix else content)
    return folder / f"train-images{separator}idx3-ubyte{suffix}"


@pytest.mark.parametrize(("separator", "suffix"), [("-", ""), ("-", ".gz"), (".", "")])
def test_mnist_from_idx_files(tmp_path, separator, suffix):
    for path in (write_idx(tmp_path, separator, suffix), tmp_path):
        X = datasets.mnist_digit(path, 5, 2)
        np.testing.assert_array_equal(X, np.dstack([IMAGES[0], IMAGES[2]]))


def test_mnist_from_npz(tmp_path):
    np.savez(tmp_path / "all.npz", x_train=IMAGES, y_train=LABELS)
    np.savez(tmp_path / "fives.npz", images=IMAGES)
    assert_close(datasets.mnist_digit(tmp_path / "all.npz", 3), IMAGES[3][..., None])
    assert datasets.mnist_digit(tmp_path / "fives.npz").shape == (28, 28, 6)


@pytest.mark.parametrize(
    ("suffix", "cause"), [("", "header promises"), (".gz", "readable")]
)
def test_a_cut_mnist_file_is_refused(tmp_path, suffix, cause):
    path = write_idx(tmp_path, suffix=suffix)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match=cause):
        datasets.mnist_digit(path)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda _: datasets.collinear_tensor((3, 9), 4), "rank must be at most 3"),
        (lambda _: datasets.collinear_tensor((3, 9), 2, 1), "collinearity"),
        (lambda _: datasets.tucker_tensor((3, 9), (4, 1)), "ranks must"),
        (lambda _: datasets.add_noise([1], 100), "homoskedastic"),
        (lambda folder: datasets.mnist_digit(folder), "no MNIST file"),
        (lambda folder: datasets.mnist_digit(write_idx(folder), 5, 4), "at most 3"),
        (lambda folder: datasets.mnist_digit(write_idx(folder), 7), "no image of a 7"),
    ],
)
def test_bad_arguments_are_refused(tmp_path, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(tmp_path)
