"""Bringing back a saved model."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from npqn._cp.result import CPResult
from npqn._fitting.result import SAVED_FACTS
from npqn._io import native
from npqn._io.errors import FormatError, parsing
from npqn._io.labeled import checked_dims, checked_labels
from npqn._io.stored import Stored
from npqn._solver.report import History
from npqn._solver.status import Status
from npqn._tucker.result import TuckerResult


def load(path: str | os.PathLike[str]) -> CPResult | TuckerResult:
    """Load a result that `save` wrote to an .npz file. Nothing is unpickled.

    Raises
    ------
    FormatError
        If the file is damaged, is no saved model, or comes from a newer npqn.
    """
    path = Path(path)
    path.stat()
    if path.is_dir() or path.suffix.lower() in (".mat", ".xlsx"):
        raise FormatError(
            f"{path}: only a model saved as .npz can be loaded, not an export"
        )
    stored = native.read(path)
    with parsing(path, "npqn model"):
        _check_arrays(stored)
        return _result(stored)


def _check_arrays(stored: Stored) -> None:
    arrays = [stored.head, *stored.factors.values()]
    if not all(array.dtype.kind == "f" and np.isfinite(array).all() for array in arrays):
        raise ValueError("its factors, weights or core are not finite numbers")
    ranks = stored.head.shape * (stored.order if stored.kind == "cp" else 1)
    if len(ranks) != stored.order or any(
        not 0 <= mode < len(ranks) or factor.shape[1:] != (ranks[mode],)
        for mode, factor in stored.factors.items()
    ):
        raise ValueError("the shapes of its arrays do not fit together")


def _result(stored: Stored) -> CPResult | TuckerResult:
    shape = [
        len(stored.factors[n]) if n in stored.factors else stored.head.shape[n]
        for n in range(stored.order)
    ]
    facts, vectors = stored.facts, stored.vectors
    members: dict[str, Any] = {
        "factors": list(stored.factors.values()),
        "dims": checked_dims(stored.dims, stored.order),
        "labels": checked_labels(stored.labels, tuple(shape)),
        "status": Status(facts["status"]),
        "start_errors": vectors["start_errors"],
        "history": History(
            *(vectors[f"history_{f.name}"] for f in dataclasses.fields(History))
        ),
        **{name: kind(facts[name]) for name, kind in SAVED_FACTS.items()},
    }
    if stored.kind == "tucker":
        return TuckerResult(core=stored.head, modes=tuple(stored.factors), **members)
    nonnegative, fixed = (tuple(map(int, facts[name])) for name in ("nonnegative", "fixed"))
    return CPResult(
        weights=stored.head,
        nonnegative=nonnegative,
        fixed=fixed,
        ridge=float(facts["ridge"]),
        **members,
    )
