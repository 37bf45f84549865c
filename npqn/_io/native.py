"""Our own format for models: an .npz file, which docs/files.md describes."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from npqn._io.errors import FormatError, parsing
from npqn._io.numpy_files import is_model, member
from npqn._io.stored import Stored

VERSION = 1
_HEADS = {"cp": "weights", "tucker": "core"}


def write(path: Path, model: Stored) -> None:
    labeled = [mode for mode in range(model.order) if model.along(mode) is not None]
    header = {
        "version": VERSION,
        "kind": model.kind,
        "modes": list(model.factors),
        "dims": model.dims,
        "labeled_modes": labeled,
        **model.facts,
    }
    arrays: dict[str, Any] = {
        "npqn": np.array(json.dumps(header)),
        _HEADS[model.kind]: model.head,
        **{f"factor_{mode}": factor for mode, factor in model.factors.items()},
        **{f"labels_{mode}": model.along(mode) for mode in labeled},
        **model.vectors,
    }
    with path.open("wb") as file:
        np.savez(file, **arrays)


def holds_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return is_model(archive)
    except (OSError, zipfile.BadZipFile):
        return False


def read(path: Path) -> Stored:
    with parsing(path, "npqn model"), zipfile.ZipFile(path) as archive:
        if not is_model(archive):
            raise FormatError(
                f"{path}: it is no model saved by npqn; for data, use npqn.read"
            )
        facts = json.loads(member(path, archive, "npqn", mapped=False).item())
        if (version := facts.pop("version")) != VERSION:
            raise FormatError(
                f"{path}: it has format version {version}, but this npqn reads up to "
                f"{VERSION}: upgrade npqn"
            )
        names = {name.removesuffix(".npy") for name in archive.namelist()} - {"npqn"}
        arrays = {name: member(path, archive, name, mapped=False) for name in names}
        kind, modes, dims, labeled = map(
            facts.pop, ("kind", "modes", "dims", "labeled_modes")
        )
        head, factors = (
            arrays.pop(_HEADS[kind]),
            {n: arrays.pop(f"factor_{n}") for n in modes},
        )
        order = len(modes) if kind == "cp" else head.ndim
        labels = tuple(
            arrays.pop(f"labels_{n}") if n in labeled else None for n in range(order)
        )
        return Stored(kind, head, factors, dims, labels, facts, arrays)
