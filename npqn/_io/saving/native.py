"""Our own format for models: an .npz file, which docs/files.md describes."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from npqn._core.findings import Finding
from npqn._core.labeled import checked_dims, checked_labels, checked_metadata
from npqn._core.steps import checked_preparation
from npqn._fitting.results.base import Decomposition
from npqn._io.errors import FormatError, parsing
from npqn._io.formats.numpy_files import is_model, member
from npqn._preparation import saving
from npqn._solver.report import History
from npqn._solver.status import Status

VERSION = 3

# The fields that are saved as they are, and their types.
_PLAIN = {
    "relative_error": float,
    "message": str,
    "n_iter": int,
    "n_eval": int,
    "seconds": float,
}

_Model = TypeVar("_Model", bound=Decomposition)


def write(path: Path, model: Decomposition) -> None:
    labels = {n: own for n, own in enumerate(model.labels or ()) if own is not None}
    metadata = model.metadata or ()
    steps, of_steps = saving.saved(model.preparation)
    header = {
        "version": VERSION,
        "kind": model._kind,
        "dims": model.dims,
        "labeled_modes": list(labels),
        "metadata": list(map(list, metadata)),
        **model._facts(),
        **{name: getattr(model, name) for name in _PLAIN},
        "objective": model.objective,
        "findings": [asdict(finding) for finding in model.findings],
        "call": model._call,
        "steps": steps,
        "status": str(model.status),
    }
    arrays: dict[str, Any] = {
        "npqn": np.array(json.dumps(header)),
        **{name: variable.values for name, variable in model._variables().items()},
        **{f"labels_{mode}": along for mode, along in labels.items()},
        **{
            f"metadata_{mode}_{number}": along
            for mode, own in enumerate(metadata)
            for number, along in enumerate(own.values())
        },
        "start_errors": model.start_errors,
        **{f"history_{name}": part for name, part in vars(model.history).items()},
        **{f"kept_{name}": array for name, array in (model._kept or {}).items()},
        **of_steps,
    }
    with path.open("wb") as file:
        np.savez(file, **arrays)


def restored(
    kind: type[_Model], facts: Mapping[str, Any], arrays: Mapping[str, Any]
) -> _Model:
    """Build a model from what `read` returns, which may be damaged."""
    kept = {n.removeprefix("kept_"): a for n, a in arrays.items() if n.startswith("kept_")}
    model = kind(
        dims=None,
        labels=None,
        status=Status(facts["status"]),
        findings=tuple(Finding(**each) for each in facts.get("findings", ())),
        start_errors=arrays["start_errors"],
        history=History(*(arrays[f"history_{part.name}"] for part in fields(History))),
        **{name: convert(facts[name]) for name, convert in _PLAIN.items()},
        objective=facts.get("objective"),
        _call=facts.get("call"),
        _kept=kept or None,
        **kind._members(facts, arrays),
    )
    model._check_arrays()
    if model._facts()["modes"] != facts["modes"]:
        raise ValueError(f"it cannot have factors for the modes {facts['modes']}")
    shape, labeled = model.shape, facts["labeled_modes"]
    labels = [arrays[f"labels_{n}"] if n in labeled else None for n in range(len(shape))]
    metadata = tuple(
        {name: arrays[f"metadata_{mode}_{number}"] for number, name in enumerate(own)}
        for mode, own in enumerate(facts.get("metadata", ()))
    )
    dims = checked_dims(facts["dims"], len(shape))
    model = replace(
        model,
        dims=dims,
        labels=checked_labels(labels, shape),
        metadata=checked_metadata(metadata or None, shape, dims),
        preparation=saving.restored(facts.get("steps", []), arrays),
    )
    model = replace(model, **model._upgrades("findings" in facts, facts.get("preparation")))
    checked_preparation(model.preparation, shape)
    return model


def holds_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return is_model(archive)
    except (OSError, zipfile.BadZipFile):
        return False


def read(path: Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return the header, and the arrays."""
    with parsing(path, "npqn model"), zipfile.ZipFile(path) as archive:
        if not is_model(archive):
            raise FormatError(
                f"{path}: it is no model saved by npqn; for data, use npqn.read"
            )
        facts = json.loads(member(path, archive, "npqn", mapped=False).item())
        if (version := facts.pop("version")) not in range(1, VERSION + 1):
            raise FormatError(
                f"{path}: it has format version {version}, but this npqn reads up to "
                f"{VERSION}: upgrade npqn"
            )
        names = {name.removesuffix(".npy") for name in archive.namelist()} - {"npqn"}
        return facts, {name: member(path, archive, name, mapped=False) for name in names}
