"""The import paths that releases wrote into pickles, for classes that have moved since."""

import importlib
import sys
from types import ModuleType

_MOVED = {
    "npqn._cp.result": "npqn._models.cp.result",
    "npqn._parafac2.result": "npqn._models.parafac2.result",
    "npqn._tucker.result": "npqn._models.tucker.result",
    "npqn._io.labeled": "npqn._core.labeled",
    "npqn._io.ragged": "npqn._core.ragged",
}


def register_old_paths() -> None:
    """Make each old path, and the packages above it, importable."""
    for old, new in _MOVED.items():
        sys.modules[old] = importlib.import_module(new)
        package = old.rpartition(".")[0]
        sys.modules.setdefault(package, ModuleType(package))
