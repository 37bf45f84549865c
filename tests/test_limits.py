import subprocess
import sys

import pytest

from npqn._core import machine

UNIFIED = {
    "groups": "0::/slurm/job/step\n",
    "slurm/job/memory.max": "5000000\n",
    "slurm/job/step/memory.max": "max\n",
    "slurm/cpu.max": "250000 100000\n",
    "slurm/job/step/cpu.max": "max 100000\n",
}
LEGACY = {
    "groups": "4:memory:/slurm/job\n2:cpu,cpuacct:/docker/unseen\n1:cpuset:/\n0::/\n",
    "memory/memory.limit_in_bytes": "9223372036854771712\n",
    "memory/slurm/job/memory.limit_in_bytes": "5000000\n",
    "cpu,cpuacct/cpu.cfs_quota_us": "250000\n",
    "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    "cpu,cpuacct/docker/cpu.cfs_quota_us": "-1\n",
    "cpu,cpuacct/docker/cpu.cfs_period_us": "100000\n",
}


@pytest.mark.parametrize("files", [UNIFIED, LEGACY], ids=["v2", "v1"])
def test_the_tightest_control_group_counts(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path / "groups")
    monkeypatch.setattr(machine, "_MOUNT", tmp_path)
    monkeypatch.setattr(machine, "_group_memory", machine._group_memory.__wrapped__)
    assert (machine.memory(), machine.cpu_quota.__wrapped__()) == (5_000_000, 3)


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_ulimit_counts(tmp_path):
    code = """
import resource
from npqn._core import machine
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, resource.RLIM_INFINITY))
print(machine.memory())
"""
    assert (
        int(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) == 1 << 30
    )
