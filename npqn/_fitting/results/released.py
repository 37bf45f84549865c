"""The findings of results from releases that recorded them only in their messages."""

from npqn._core.findings import Finding
from npqn._solver.status import Status

_PHRASES = {
    "far larger in the gaps": "in-gaps",
    "leave entries of the factors open": "open-entries",
    "leaves no weight": "dead-component",
    "The model is zero": "dead-component",
    "other components may fit as well": "not-unique",
}


def released_findings(status: Status, message: str) -> tuple[Finding, ...]:
    """Each has the whole message, and names no components."""
    kinds = [kind for phrase, kind in _PHRASES.items() if phrase in message]
    if status != Status.CONVERGED:
        kinds.insert(0, "degenerate" if status == Status.DEGENERATE else "not-converged")
    return tuple(Finding(kind, message) for kind in kinds)
