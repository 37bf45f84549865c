"""Bringing back a saved model."""

import os
from pathlib import Path
from typing import TypeAlias, get_args

from npqn._io.errors import FormatError, parsing
from npqn._io.saving import native
from npqn._models.cp.result import CPResult
from npqn._models.parafac2.result import Parafac2Result
from npqn._models.tucker.result import TuckerResult

Result: TypeAlias = CPResult | TuckerResult | Parafac2Result
_KINDS: dict[str, type[Result]] = {kind._kind: kind for kind in get_args(Result)}


def load(path: str | os.PathLike[str]) -> Result:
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
    facts, arrays = native.read(path)
    with parsing(path, "npqn model"):
        return native.restored(_KINDS[facts["kind"]], facts, arrays)
