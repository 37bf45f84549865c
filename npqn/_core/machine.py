"""What this process may use: the machine's, or less under a container, Slurm or ulimit."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_UNKNOWN = 1 << 40  # where the system does not say, only absurd sizes are refused
_GROUPS, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory() -> int:
    """In bytes."""
    found = [_UNKNOWN]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        found = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    found += _group_memory()
    with contextlib.suppress(ImportError):
        import resource  # which Windows lacks

        found += [
            resource.getrlimit(n)[0] for n in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    return min(size for size in found if size > 0)


@functools.cache
def _group_memory() -> list[int]:
    """It is asked for at every projection of data that is not dense and in memory."""
    return [
        size for (size,) in _settings("memory", ["memory.max"], ["memory.limit_in_bytes"])
    ]


@functools.cache
def cpu_quota() -> float:
    """The processors' worth of time, rounded up."""
    quotas = _settings("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min((math.ceil(q / period) for q, period in quotas if q > 0), default=math.inf)


def _settings(
    controller: str, unified: list[str], legacy: list[str]
) -> Iterator[list[int]]:
    """The numbers in some files of our control group, and of each above it.

    Version 2 of control groups has the first files, and version 1 the second.
    """
    try:
        lines = _GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        # A container may see its own group at the mount, and none of the path.
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            folder, names = _MOUNT / controllers / group, legacy if controllers else unified
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                yield [
                    int(word) for n in names for word in (folder / n).read_text().split()
                ]
