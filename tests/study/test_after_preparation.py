"""What other parts take from the record of a preparation."""

import re

import numpy as np
import pytest

import npqn


def test_a_loss_for_counts_blames_the_centring():
    counts = np.random.default_rng(0).poisson(3, (4, 5, 6))
    with pytest.raises(ValueError, match="leave out the centring"):
        npqn.cp(npqn.prepare.center(counts, 0), 1, loss="poisson")
    with pytest.raises(ValueError, match=r"is -\d+$"):
        npqn.cp(counts - 3, 1, loss="poisson")


def test_a_cut_does_not_swap_the_spectra_in_a_report(tmp_path):
    """After it, the excitations reach longer wavelengths than the emissions."""
    raw = npqn.datasets.dye_mixtures(6, 1)
    pages = []
    for name, dims in ("named", raw.dims), ("unnamed", None):
        X = npqn.prepare.select(
            npqn.LabeledTensor(raw.values, dims, raw.labels), {1: slice(300, 380)}
        )
        assert X.labels[1].max() < X.labels[2].max()
        npqn.report(path := tmp_path / f"{name}.html", X, npqn.cp(X, 1))
        pages.append(path.read_text("utf-8"))
    titles = [re.findall(r"excitation \d+ nm, emission \d+ nm", page) for page in pages]
    assert titles[0] == titles[1] != []
    maps = [re.findall(r'<img[^>]*alt="[^"]*Residual[^>]*>', page) for page in pages]
    assert maps[0] == maps[1] != []
