"""Our own format for models: an .npz file, which docs/files.md describes."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.labeled import Metadata
from npqn._io.errors import FormatError, parsing
from npqn._io.formats.numpy_files import is_model, member
from npqn._io.saving.contents import Contents

VERSION = 3


def write(path: Path, model: Contents) -> None:
    labeled = [mode for mode in range(model.order) if model.along(mode) is not None]
    metadata = model.metadata or ()
    header = {
        "version": VERSION,
        "kind": model.kind,
        "dims": model.dims,
        "labeled_modes": labeled,
        "metadata": list(map(list, metadata)),
        **model.facts,
    }
    arrays: dict[str, Any] = {
        "npqn": np.array(json.dumps(header)),
        **{name: variable.values for name, variable in model.variables.items()},
        **{f"labels_{mode}": model.along(mode) for mode in labeled},
        **{
            f"metadata_{mode}_{number}": along
            for mode, own in enumerate(metadata)
            for number, along in enumerate(own.values())
        },
        **model.vectors,
    }
    with path.open("wb") as file:
        np.savez(file, **arrays)


def metadata_in(facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> Metadata:
    """Gather the metadata from what `read` returns."""
    found = tuple(
        {name: arrays[f"metadata_{mode}_{number}"] for number, name in enumerate(own)}
        for mode, own in enumerate(facts.get("metadata", ()))
    )
    return found or None


def holds_model(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return is_model(archive)
    except (OSError, zipfile.BadZipFile):
        return False


def read(path: Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header, and the arrays."""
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
