"""The battery tests the rest."""

import numpy as np
import pytest

import npqn
from npqn._cli import main
from npqn.constraints import Monotone

import support

DECAYS = np.exp(-np.linspace(0, 3, 25)[:, None] * [0.5, 2])


def decaying():
    rng = np.random.default_rng(0)
    X = support.cp_array([rng.random((10, 2)), DECAYS, rng.random((8, 2))])
    return X + rng.normal(0, 0.02, X.shape)


@pytest.mark.parametrize("increasing", [False, True])
def test_noisy_decays_come_out_monotone(increasing):
    own, step = {1: Monotone(increasing)}, -1 if increasing else 1
    result = npqn.cp(decaying()[:, ::step], 2, nonnegative=True, constraints=own)
    found = result.factors[1][::step]
    assert np.diff(found, axis=0).max() <= 1e-12
    assert (found.T @ DECAYS / np.linalg.norm(DECAYS, axis=0)).max(axis=0).min() > 0.995


def test_the_command_takes_its_direction(tmp_path):
    np.save(data := tmp_path / "x.npy", decaying())
    options = ["--rank", "2", "--constraint", "1=monotone:false"]
    assert main(["cp", str(data), *options, "--out", str(tmp_path / "m.npz")]) == 0
    assert npqn.load(tmp_path / "m.npz").constraints == {1: [Monotone(False)]}
