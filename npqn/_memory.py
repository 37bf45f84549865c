"""How much memory there is."""

import contextlib
import os
from pathlib import Path

_UNKNOWN = 1 << 40  # where the system does not say, only absurd sizes are refused


def total() -> int:
    """The bytes of the machine, or of the container if that has fewer."""
    found = [_UNKNOWN]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        found = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(ValueError, OSError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found)
