"""Bringing back a saved model."""

import os
from pathlib import Path

from npqn._io.errors import FormatError, parsing
from npqn._io.saving import native
from npqn._models.cp.result import CPResult
from npqn._models.parafac2.result import Parafac2Result
from npqn._models.tucker.result import TuckerResult

_KINDS: dict[str, type[CPResult | TuckerResult | Parafac2Result]] = {
    kind._kind: kind for kind in (CPResult, TuckerResult, Parafac2Result)
}


def load(path: str | os.PathLike[str]) -> CPResult | TuckerResult | Parafac2Result:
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
        return _KINDS[facts["kind"]]._restored(facts, arrays)
