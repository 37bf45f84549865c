"""Components that grow without bound, so that no best model exists.

They either cancel each other, or grow where the data is missing. The congruence of two
components is the product over the modes of their columns' cosines, and goes towards -1
as they cancel. Healthy runs pass through such states too, and some best models lie in
one, so neither the congruence nor the size alone proves anything.
"""

from collections.abc import Sequence

import numpy as np

from npqn._core.arrays import Array
from npqn._cp.model import normalized
from npqn._fitting.overshoot import with_advice
from npqn._solver.status import Status

SUSPECT = -0.85


def worst_pair(factors: Sequence[Array]) -> tuple[float, int, int]:
    """The least congruence, and the two components that have it."""
    weights, units = normalized(factors)
    congruences = np.prod([a.T @ a for a in units], axis=0)
    congruences[weights == 0] = congruences[:, weights == 0] = 0
    first, second = sorted(np.unravel_index(congruences.argmin(), congruences.shape))
    return float(congruences[first, second]), int(first), int(second)


def explained(message: str, status: Status, factors: Sequence[Array], in_gaps: bool) -> str:
    """The message of a run, with whatever its components add to it."""
    if in_gaps:
        return with_advice(message, status, "ridge='auto', n_starts or a lower rank")
    if status in (Status.CONVERGED, Status.CALLBACK) or len(factors) < 3:
        return message
    congruence, first, second = worst_pair(factors)
    pair = f"components {first} and {second} (congruence {congruence:.3f})"
    advice = "try ridge='auto', nonnegative or a lower rank."
    if status == Status.DEGENERATE and congruence < 0:
        return f"{message}: {pair} diverge and cancel, so they mean nothing; {advice}"
    if congruence < SUSPECT:
        return f"{message} If {pair} go on cancelling, {advice}"
    return message
