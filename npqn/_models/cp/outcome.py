"""From the end of a CP run to its result, with all that the user should be told."""

from dataclasses import replace
from typing import Any, cast

from npqn._core.findings import Finding
from npqn._fitting.findings import summary
from npqn._fitting.fit import Fit
from npqn._fitting.inputs import Input
from npqn._fitting.open_entries import about_open
from npqn._fitting.problem import ComponentProblem
from npqn._models.cp import findings
from npqn._models.cp.model import canonical, normalized
from npqn._models.cp.result import CPResult
from npqn._models.cp.runs import AUTOMATIC_RIDGE, Outcome
from npqn._solver.status import Status
from npqn._solver.stopping import stopped_as_degenerate


def as_result(outcome: Outcome, X: Input, **more: Any) -> CPResult:
    """Return the best start, which holds the others."""
    alone = outcome._replace(unsettled=(), residuals=None)
    others = [_result(each, alone, X, more) for each in outcome.fitted.others]
    best: CPResult = findings.with_starts(_result(outcome.fitted, outcome, X, more), others)
    return best


def _result(fitted: Fit[Any], outcome: Outcome, X: Input, more: dict[str, Any]) -> CPResult:
    _, constraints, loss, unsettled, residuals = outcome
    problem, x, data = fitted.problem, fitted.x, fitted.problem.data
    listed = bool(data.gaps and data.gaps.sparse)
    if listed and fitted.lies_in_gaps and fitted.status == Status.CONVERGED:
        # The gaps are all that such a model is for.
        message = stopped_as_degenerate(fitted.n_iter)
        fitted = replace(fitted, status=Status.DEGENERATE, message=message)
    weights, factors, order = canonical(
        *cast(ComponentProblem[Any], problem).components(x), constraints
    )
    sizes, units = normalized(factors)
    remedies = findings.remedies(constraints, problem.modes, loss._sweep in AUTOMATIC_RIDGE)
    found: list[Finding] = findings.of_components(
        fitted, weights * sizes, units, constraints, remedies
    )
    places = order.tolist()
    renumbered = (e._replace(component=places.index(e.component)) for e in unsettled)
    found += about_open(renumbered, X, remedies[0])
    found += findings.of_matrix(factors, constraints)
    return CPResult(
        weights=weights * data.scale,
        loss=loss,
        _listed=listed,
        factors=factors,
        nonnegative=constraints.nonnegative,
        fixed=tuple(constraints.fixed),
        ridge=constraints.ridge,
        _kept=None if residuals is None else {"residuals": residuals},
        **X.origin(),
        **more,
        **summary(fitted, found),
    )
