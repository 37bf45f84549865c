"""Line searches, and their names."""

import math

from npqn._core import checks
from npqn._solver.line_search.base import LineSearch
from npqn._solver.line_search.exact import Exact
from npqn._solver.line_search.modbt import ModBT
from npqn._solver.line_search.more_thuente import MoreThuente

__all__ = ["Exact", "LineSearch", "ModBT", "MoreThuente"]

_NAMED: dict[str, LineSearch] = {
    "modbt": ModBT(),
    "more-thuente": MoreThuente(),
    "exact": Exact(),
}

#: modBT that never lets the objective rise. The paper's tolerated rise is a fraction of
#: |f|, which means little where f has a large constant part.
MONOTONE = ModBT(decay=math.inf, fallback=1.0)


def as_line_search(value: object) -> LineSearch:
    if isinstance(value, LineSearch):
        return value
    return _NAMED[checks.choice("line_search", value, _NAMED)]
