"""The findings that all models share, and the message and warnings made from findings."""

from collections.abc import Iterator, Sequence
from typing import Any

from npqn._core.arrays import is_matrix
from npqn._core.findings import Finding
from npqn._core.warning import joined, warn
from npqn._fitting.fit import Fit
from npqn._fitting.results.base import Decomposition
from npqn._solver.status import ConvergenceWarning, DegeneracyWarning, Status


def of_run(fitted: Fit[Any], remedies: Sequence[str]) -> Iterator[Finding]:
    """Say how a run ended, unless it converged, and whether it lies in the gaps.

    The `remedies` are what the user might try against that, and has not yet.
    """
    if fitted.status == Status.DEGENERATE:
        yield Finding("degenerate", fitted.message)
    elif fitted.status != Status.CONVERGED:
        yield Finding("not-converged", fitted.message)
    if fitted.lies_in_gaps:
        yield Finding(
            "in-gaps",
            "The model is far larger in the gaps than on the data, so a component may be "
            "fitting a few entries and running away; leave out slices with little data, "
            f"or try {joined(remedies, 'or')}.",
        )


def summary(fitted: Fit[Any], findings: Sequence[Finding]) -> dict[str, Any]:
    """Return the fields of a `Decomposition` that tell of its run."""
    sentences = [finding.message for finding in findings]
    if fitted.status == Status.CONVERGED:
        sentences.insert(0, fitted.message)
    return fitted.summary() | {"findings": tuple(findings), "message": " ".join(sentences)}


def warn_about(result: Decomposition, prefix: str = "") -> None:
    """Issue the warnings that a result's findings call for, one of each category."""
    categories = (_category(result, finding) for finding in result.findings)
    for category in dict.fromkeys(filter(None, categories)):
        warn(prefix + result.message, category)


def _category(result: Decomposition, finding: Finding) -> type[Warning] | None:
    match finding.kind:
        case "not-converged":  # which is no news to a user who stopped the run
            return None if result.status == Status.CALLBACK else ConvergenceWarning
        case "degenerate":  # some best models have components that cancel
            return DegeneracyWarning if result.status == Status.DEGENERATE else None
        case "not-unique" if is_matrix(result.shape) and not finding.components:
            return None  # it holds for nearly every model of a matrix
    return DegeneracyWarning
