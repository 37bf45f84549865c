"""Our own format for models: an .npz file, which docs/files.md describes."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._io.errors import FormatError, parsing
from npqn._io.formats.numpy_files import is_model, member
from npqn._io.saving.contents import Contents

VERSION = 2


def write(path: Path, model: Contents) -> None:
    labeled = [mode for mode in range(model.order) if model.along(mode) is not None]
    header = {
        "version": VERSION,
        "kind": model.kind,
        "dims": model.dims,
        "labeled_modes": labeled,
        **model.facts,
    }
    arrays: dict[str, Any] = {
        "npqn": np.array(json.dumps(header)),
        **{name: variable.values for name, variable in model.variables.items()},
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
