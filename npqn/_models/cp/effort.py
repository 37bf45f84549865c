"""How much work a sweep spends on a non-negative factor."""

from npqn._tensor.data import Data
from npqn._tensor.work import contraction_work

# The share of a contraction's cost that an update may take.
_SHARE = 0.3
_FEWEST_PASSES, _MOST_PASSES = 3, 100
# An exact solution by active sets costs so many passes for each component.
_EXACT = 4
#: Up to this rank, it costs little whatever the data.
LOW_RANK = 8


def coordinate_passes(data: Data, rows: int, rank: int) -> int:
    """Return the passes of coordinate descent that a factor gets; 0 for an exact solve."""
    affordable = _SHARE * contraction_work(data.tensor) / (rows * rank)
    if rank <= LOW_RANK or affordable >= _EXACT * rank:
        return 0
    return int(min(max(affordable, _FEWEST_PASSES), _MOST_PASSES))
