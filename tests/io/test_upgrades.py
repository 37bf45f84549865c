"""What is added to a result from a release that had no findings."""

import functools
import json
import pickle

import numpy as np
import pytest

import npqn


def as_old_pickle(result, path):
    del vars(result)["findings"]
    return pickle.loads(pickle.dumps(result))


def as_old_file(result, path):
    result.save(path)
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["npqn"].item()) | {"version": 2}
    del header["findings"]
    np.savez(path, **arrays | {"npqn": json.dumps(header)})
    return npqn.load(path)


@pytest.mark.parametrize("reopened", [as_old_pickle, as_old_file])
@pytest.mark.parametrize(
    ("shape", "rank", "fixed", "kinds"),
    [
        ((6, 5), 2, [], ["not-unique"]),
        ((6, 5), 2, [1], []),
        ((6, 5), 1, [], []),
        ((6, 5, 4), 2, [], []),
    ],
)
def test_an_old_model_of_a_matrix_is_not_unique(
    reopened, shape, rank, fixed, kinds, tmp_path
):
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((size, rank)) for size in shape]
    X = sum(
        functools.reduce(np.multiply.outer, (a[:, r] for a in factors)) for r in range(rank)
    )
    result = npqn.cp(X, rank, init=factors, fixed=fixed)
    assert [each.kind for each in reopened(result, tmp_path / "old.npz").findings] == kinds
