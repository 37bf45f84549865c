"""Why a run stops."""

import enum


class Status(enum.StrEnum):
    """Why a run stopped. Each member equals its own name in lower case."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    CALLBACK = "callback"
    STALLED = "stalled"
    DEGENERATE = "degenerate"
    ABANDONED = "abandoned"


class ConvergenceWarning(UserWarning):
    """A run stopped short of its tolerance."""


class DegeneracyWarning(UserWarning):
    """Part of a model means nothing: components diverge, or gaps leave them open."""
