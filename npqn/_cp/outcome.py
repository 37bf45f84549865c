"""From the end of a CP run to its result, with all that the user should be told."""

from itertools import chain
from typing import Any

import numpy as np

from npqn._cp.degeneracy import explained
from npqn._cp.model import canonical
from npqn._cp.result import CPResult
from npqn._cp.runs import Outcome
from npqn._fitting.inputs import Input
from npqn._fitting.open_entries import about_open
from npqn._solver.status import Status
from npqn.losses import Squared


def as_result(outcome: Outcome, X: Input, **more: Any) -> CPResult:
    fitted, factors, constraints, loss, unsettled, residuals = outcome
    data, run, summary = fitted.problem.data, fitted.run, fitted.summary()
    weights, factors, order = canonical(factors, constraints)
    summary["message"] = explained(run.message, run.status, factors, fitted.lies_in_gaps)
    listed = bool(data.gaps and data.gaps.sparse)
    if listed and fitted.lies_in_gaps and run.status == Status.CONVERGED:
        summary["status"] = Status.DEGENERATE  # the gaps are all that it is for
    if unsettled:
        places = order.tolist()
        renumbered = (e._replace(component=places.index(e.component)) for e in unsettled)
        summary["message"] += " " + about_open(renumbered, X, "ridge='auto'")
    if not weights.all() and any(c._shrinks for c in chain(*constraints.shapes.values())):
        lost = f"{np.count_nonzero(weights == 0)} of the {len(weights)} components"
        summary["message"] += (
            f" The penalty leaves no weight to {lost}: lower its strength."
        )
    elif constraints.any and fitted.relative_error > 1 - 1e-12 and loss == Squared():
        summary["message"] += " The model is zero: check nonnegative, or lower ridge."
    return CPResult(
        weights=weights * data.scale,
        loss=loss,
        _listed=listed,
        factors=factors,
        nonnegative=constraints.nonnegative,
        fixed=tuple(constraints.fixed),
        ridge=constraints.ridge,
        dims=X.dims,
        labels=X.labels,
        _kept=None if residuals is None else {"residuals": residuals},
        **more,
        **summary,
    )
