"""Fast CP and Tucker decompositions, by nonlinearly preconditioned quasi-Newton methods."""

import importlib as _importlib
from types import ModuleType as _ModuleType
from typing import TYPE_CHECKING as _TYPE_CHECKING

from npqn import (
    _pickles,
    constraints,
    datasets,
    diagnostics,
    kernels,
    losses,
    manifolds,
    plot,
    prepare,
)
from npqn._core.findings import Finding
from npqn._core.labeled import LabeledTensor
from npqn._io.errors import FormatError
from npqn._io.reading import read
from npqn._load import load
from npqn._models.cp.entry import cp
from npqn._models.cp.result import CPResult
from npqn._models.parafac2.entry import parafac2
from npqn._models.parafac2.result import Parafac2Result
from npqn._models.tucker.entry import hosvd, tucker
from npqn._models.tucker.result import TuckerResult
from npqn._report.page import report
from npqn._solver.line_search import ModBT, MoreThuente
from npqn._solver.methods import LBFGS, NCG, NGMRES, FixedPoint, LBroyden, Nesterov
from npqn._solver.minimize import minimize
from npqn._solver.report import History, State
from npqn._solver.status import ConvergenceWarning, DegeneracyWarning, Status
from npqn.diagnostics._scan import RankScan, scan_ranks

if _TYPE_CHECKING:
    from npqn import experiments as experiments
    from npqn import linear as linear

__version__ = "0.1.0"

__all__ = [
    "LBFGS",
    "NCG",
    "NGMRES",
    "CPResult",
    "ConvergenceWarning",
    "DegeneracyWarning",
    "Finding",
    "FixedPoint",
    "FormatError",
    "History",
    "LBroyden",
    "LabeledTensor",
    "ModBT",
    "MoreThuente",
    "Nesterov",
    "Parafac2Result",
    "RankScan",
    "State",
    "Status",
    "TuckerResult",
    "constraints",
    "cp",
    "datasets",
    "diagnostics",
    "hosvd",
    "kernels",
    "load",
    "losses",
    "manifolds",
    "minimize",
    "parafac2",
    "plot",
    "prepare",
    "read",
    "report",
    "scan_ranks",
    "tucker",
]

_pickles.register_old_paths()

# These import parts of SciPy that are slow to load, so they wait until they are used.
_LAZY = ("experiments", "linear")


def __getattr__(name: str) -> _ModuleType:
    if name in _LAZY:
        return _importlib.import_module(f"npqn.{name}")
    raise AttributeError(f"module 'npqn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_LAZY, "__version__"])
