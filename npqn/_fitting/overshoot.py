"""A model that is far larger where the data is missing than where it is not."""

from npqn._tensor.data import Data

# The mean square of such a model over all entries, as a multiple of that of the data.
_OVERSHOOT = 10
# Listed entries are a sample of them all, and so few that a false model can fit them.
_OVERSHOOT_IF_LISTED = 2


def lies_in_gaps(data: Data, squared_model: float) -> bool:
    """`squared_model` is over all entries, and without weights."""
    gaps = data.gaps
    if gaps is None or gaps.present == 1:
        return False
    most = _OVERSHOOT_IF_LISTED if gaps.sparse else _OVERSHOOT
    return squared_model * gaps.present > most * gaps.filled.squared_norm
