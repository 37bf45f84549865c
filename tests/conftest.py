import os

import pytest
from hypothesis import HealthCheck, settings

from npqn.kernels._runtime import ISAS

# For the processes that share the tests: their idle threads would spin against each other.
os.environ.setdefault("GOMP_SPINCOUNT", "1000")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(params=ISAS)
def isa(request, monkeypatch):
    """Run a test on each instruction set that this machine has."""
    monkeypatch.setenv("NPQN_ISA", request.param)
    return request.param
