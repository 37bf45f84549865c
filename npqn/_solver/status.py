"""Why a run stops."""

import enum


class Status(enum.StrEnum):
    """Why a run stopped. Each member equals its own name in lower case."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    CALLBACK = "callback"
    STALLED = "stalled"


class ConvergenceWarning(UserWarning):
    """A run stopped short of its tolerance."""
