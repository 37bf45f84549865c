"""One peak."""

from dataclasses import dataclass
from typing import Any

from npqn.constraints._base import ColumnConstraint


@dataclass(frozen=True)
class Unimodal(ColumnConstraint):
    """Each column rises, then falls, and is not negative: an elution profile, say.

    The peak may be at either end. A row without data lies between its neighbours.
    """

    _nonnegative = True

    def _settings(self, share: float, level: float, size: int) -> dict[str, Any]:
        return {"nonnegative": True, "unimodal": True}
