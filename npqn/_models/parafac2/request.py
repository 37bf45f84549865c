"""A PARAFAC2 fit as it is asked for: its checked arguments, and the fit itself."""

import copy
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.findings import Finding
from npqn._core.warning import warn
from npqn._fitting.findings import summary
from npqn._fitting.fit import Options
from npqn._fitting.matching import match
from npqn._fitting.results.columns import leading_signs
from npqn._models.cp import findings
from npqn._models.cp.constraints import Constraints, checked_ridge
from npqn._models.cp.light_ridge import bounded
from npqn._models.cp.model import as_model, normalized
from npqn._models.cp.runs import STARTS, Start
from npqn._models.parafac2.inputs import SliceInput
from npqn._models.parafac2.result import Parafac2Result
from npqn._models.parafac2.runs import Outcome, fit_slices, noise_ridge
from npqn._models.parafac2.slices import Slices
from npqn.constraints._named import by_mode, for_modes

#: With fewer slices the model is in general not unique (ten Berge and Kiers, 1996).
LEAST_SLICES = 4
_PROFILES = (
    "{} may hold modes 0 and 2, but PARAFAC2's profiles, mode 1, cannot be constrained"
)


class Request:
    """Inner code fits through this, which gives findings and leaves warnings to it."""

    def __init__(self, X: SliceInput, rank: object, given: Mapping[str, Any]) -> None:
        """`given` has the keyword arguments of `npqn.parafac2`, as for CP's request."""
        self._X, self._options = X, Options.checked(given)
        self._rank = rank = checks.integer("rank", rank)
        self._bounds, nonnegative = given["ridge"] is None, given["nonnegative"]
        self._ridge = 0 if self._bounds else checked_ridge(given["ridge"])
        if isinstance(nonnegative, bool | np.bool_):
            nonnegative = (0, 2) if nonnegative else ()
        asked = by_mode(given["constraints"], 3, X.dims)
        if 1 in asked:
            raise ValueError(_PROFILES.format("constraints"))
        self._shape = len(X.heights), rank, X.values.shape[1]
        for each in (each for own in asked.values() for each in own if not each._compiled):
            raise ValueError(
                f"parafac2 cannot take the constraint {each._name!r}, which is only for cp"
            )
        self._asked = asked = for_modes(asked, self._shape, rank, X.labels)
        self._held = Constraints.checked(
            nonnegative, (), self._ridge or 0, 3, X.dims, None, asked
        )
        if 1 in self._held.nonnegative:
            raise ValueError(_PROFILES.format("nonnegative"))
        self._start, self._projections = _checked_start(given["init"], X, rank)
        X.check_rank(rank)

    def warn_of_data(self) -> None:
        """Warn of columns without data."""
        suspects = np.flatnonzero(np.isnan(self._X.values[0]))
        empty = suspects[np.isnan(self._X.values[:, suspects]).all(axis=0)]
        if empty.size and 2 not in self._held.bridged:
            warn(
                f"The slices have no data in columns {checks.describe(empty.tolist())}; "
                "the model is zero there."
            )

    def fit(self, call: str | None = None) -> Parafac2Result:
        """Fit the model in the current context, whose engine must be running."""
        X, result = self._X, self._fit(call)
        if not self._bounds:
            return result

        def refit(last: Parafac2Result, ridge: float, options: Options) -> Parafac2Result:
            again = copy.copy(self)
            again._start, again._projections = _checked_start(last, X, self._rank)
            again._held = dataclasses.replace(self._held, ridge=ridge)
            again._options = options
            return again._fit(call)

        return bounded(result, refit, self._options, result._norm or 0)

    def _fit(self, call: str | None) -> Parafac2Result:
        X, rank = self._X, self._rank
        data, gaps = X.slices(rank)
        norm = math.sqrt(data.squared_norm) * data.scale
        # Before a fit writes into the gaps.
        held, norms = self._held.for_data(norm, self._shape), data.norms()
        if self._ridge is None:
            held = dataclasses.replace(held, ridge=noise_ridge(data, gaps, rank, held))
        best, *others = (
            _result(
                each, X, data, norms, held, _call=call, _constraints=self._asked, _norm=norm
            )
            for each in fit_slices(
                data, gaps, rank, held, self._start, self._options, self._projections
            )
        )
        result: Parafac2Result = findings.with_starts(best, others)
        return result


def _checked_start(init: Any, X: SliceInput, rank: int) -> tuple[Start, Array | None]:
    """Return the start, and the rows of its projections if they fit these slices."""
    if isinstance(init, str):
        return checks.choice("init", init, STARTS), None
    parts = checks.sequence("init", init, "(weights, (A, B, C)), or a name")
    with_projections = len(parts) == 3 and (parts[0] is None or np.ndim(parts[0]) == 1)
    weights, factors = as_model("init", parts[:2] if with_projections else parts)
    wanted = [(len(X.heights), rank), (rank, rank), (X.values.shape[1], rank)]
    if (found := [factor.shape for factor in factors]) != wanted:
        raise ValueError(
            f"init's factors must have shapes {wanted} to match the slices and "
            f"rank={rank}, not {found}"
        )
    rows = match(X, init, 3).rows
    start = weights, [factors[0][rows[0]], factors[1], factors[2][rows[2]]]
    given = (
        checks.sequence("init's projections", parts[2], "matrices")
        if with_projections
        else []
    )
    if len(given) == len(X.heights):
        given = [given[k] for k in np.arange(len(given))[rows[0]]]
    if list(map(np.shape, given)) != [(height, rank) for height in X.heights]:
        return start, None
    return start, checks.finite_array("init's projections", np.vstack(given))[X.used]


def _result(
    outcome: Outcome,
    X: SliceInput,
    data: Slices,
    norms: Array,
    constraints: Constraints,
    **more: Any,
) -> Parafac2Result:
    fitted = outcome.fitted
    projections = np.zeros((len(X.values), outcome.factors[1].shape[1]))
    weights, factors, turn = _canonical(outcome.factors, constraints)
    projections[X.used] = outcome.projections @ turn
    sums = np.add.reduceat(outcome.row_residuals, data.starts[:-1])
    remedies = findings.remedies(constraints, (0, 2), automatic=True)
    found = findings.of_components(fitted, weights, factors, constraints, remedies)
    if data.count < LEAST_SLICES and len(weights) > 1:
        told = f"With fewer than {LEAST_SLICES} slices, other components may fit as well."
        found.append(Finding("not-unique", told, components=tuple(range(len(weights)))))
    error = math.sqrt(sums.sum() / (data.squared_norm or 1))
    fitted = dataclasses.replace(fitted, relative_error=error)
    kept: dict[str, NDArray[Any]] = {"residuals": fitted.problem.data.unscaled(sums)}
    kept["norms"] = norms
    if any(labels is not None for labels in X.row_labels):
        pairs = zip(X.row_labels, X.heights, strict=True)
        rows = [np.arange(height) if labels is None else labels for labels, height in pairs]
        alike = len({each.dtype.kind.replace("i", "f") for each in rows}) == 1
        kept["row_labels"] = np.concatenate(
            rows if alike else [a.astype(str) for a in rows]
        )
    return Parafac2Result(
        weights=weights * data.scale,
        factors=factors,
        projections=X.split(projections),
        nonnegative=constraints.nonnegative,
        ridge=constraints.ridge,
        **X.origin(),
        **more,
        _kept=kept,
        **summary(fitted, found),
    )


def _canonical(
    factors: list[Array], constraints: Constraints
) -> tuple[Array, list[Array], Array]:
    """Weights and factors that equal models agree on, and what the projections turn by."""
    weights, units = normalized(factors)
    units, order = (
        constraints.with_lost(units, weights),
        np.argsort(-weights, kind="stable"),
    )
    a, b, c = (np.ascontiguousarray(factor[:, order]) for factor in units)
    for mode, factor in (0, a), (2, c):
        if mode not in constraints.nonnegative:
            signs = leading_signs(factor)
            factor *= signs
            b *= signs
    left, values, right = np.linalg.svd(b)
    return weights[order], [a, right.T * values @ right, c], left @ right
