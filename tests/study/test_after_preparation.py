"""What other parts take from the record of a preparation."""

import numpy as np
import pytest

import npqn


def test_a_loss_for_counts_blames_the_centring():
    counts = np.random.default_rng(0).poisson(3, (4, 5, 6))
    with pytest.raises(ValueError, match="leave out the centring"):
        npqn.cp(npqn.prepare.center(counts, 0), 1, loss="poisson")
    with pytest.raises(ValueError, match=r"is -\d+$"):
        npqn.cp(counts - 3, 1, loss="poisson")
