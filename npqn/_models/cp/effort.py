"""How much work is spent on a non-negative factor, and L-BFGS on its history."""

from npqn._tensor.data import Data
from npqn._tensor.work import contraction_work

# The share of a contraction's cost that an update may take.
_SHARE = 0.3
_FEWEST_PASSES, _MOST_PASSES = 3, 100
# An exact solution by active sets costs so many passes for each component.
_EXACT = 4
#: Up to this rank, it costs little whatever the data.
LOW_RANK = 8
# Beyond so many unknowns a history leaves the cache. Each step in it then costs so much
# work for each unknown, against the contractions' work for each mode.
_CACHED, _REMEMBERING = 50_000, 15
_SHORTEST_HISTORY = 3


def coordinate_passes(data: Data, rows: int, rank: int) -> int:
    """Return the passes of coordinate descent that a factor gets; 0 for an exact solve."""
    affordable = _SHARE * contraction_work(data.tensor) / (rows * rank)
    if rank <= LOW_RANK or affordable >= _EXACT * rank:
        return 0
    return int(min(max(affordable, _FEWEST_PASSES), _MOST_PASSES))


def longest_history(data: Data, rows: int, rank: int) -> int | None:
    """Return how many steps of L-BFGS cost no more than the contractions; None for any."""
    if data.gaps is not None or rows * rank <= _CACHED:
        return None
    work = len(data.tensor.shape) * contraction_work(data.tensor)
    return max(int(work / (_REMEMBERING * rows)), _SHORTEST_HISTORY)
