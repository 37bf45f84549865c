"""The battery tests the rest."""

import numpy as np
import pytest

import npqn

import support


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_faint_entries_that_least_squares_ignores(seed, unit):
    rng = np.random.default_rng(seed)
    truth = support.cp_array([rng.lognormal(0, 1.5, (size, 3)) for size in (20, 15, 12)])
    X = support.with_gaps(truth * rng.gamma(20, 1 / 20, truth.shape), 0.1)
    result = npqn.cp(X * unit, 3, loss="gamma")
    errors = np.log(result.to_array() / unit / truth)
    assert result.converged
    assert np.sqrt(np.mean(errors**2)) < 0.06


def test_a_zero_is_refused_by_its_place():
    X = np.ones((3, 4, 5))
    X[0, 0, 0], X[1, 2, 3] = np.nan, 0
    with pytest.raises(ValueError, match=r"only positive values, but X\[1, 2, 3\] is 0"):
        npqn.cp(X, 1, loss="gamma")
