import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from npqn.kernels._runtime import ISAS

# For the processes that share the tests, and the cores. A test of threads asks for them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Compiling pydata/sparse takes far longer than running it on our small arrays.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each collection would go through all the peers' modules


@pytest.fixture(params=ISAS)
def isa(request, monkeypatch):
    """Run a test on each instruction set that this machine has."""
    monkeypatch.setenv("NPQN_ISA", request.param)
    return request.param
