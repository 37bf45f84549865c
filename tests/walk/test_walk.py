"""A seeded random walk over combinations of models, options and storages.

``NPQN_WALK=0:3000`` runs those seeds in place of the first few, and ``NPQN_WALK=17`` one.
"""

import os

import dask
import pytest

from walk.case import drawn
from walk.checks import CHECKS, fitted
from walk.choices import BLOCK

FIRST, _, END = os.environ.get("NPQN_WALK", "0:100").partition(":")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Keep even these small arrays on disk."""
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", BLOCK)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("seed", range(int(FIRST), int(END or int(FIRST) + 1)))
def test_a_combination_works_or_is_refused_by_name(seed, tmp_path):
    case = drawn(seed)
    print(case)
    if fit := fitted(case, tmp_path):
        for check in CHECKS:
            check(fit)
