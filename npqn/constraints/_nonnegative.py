"""No negative entries."""

from dataclasses import dataclass
from typing import Any

from npqn.constraints._base import Constraint


@dataclass(frozen=True)
class Nonnegative(Constraint):
    """No entry is negative: the same as listing the mode in `nonnegative`."""

    _nonnegative = _rowwise = True

    def _settings(self, share: float, level: float, size: int) -> dict[str, Any]:
        return {"nonnegative": True}
