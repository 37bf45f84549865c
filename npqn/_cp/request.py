"""A CP fit as it is asked for: its checked arguments, and the fit itself."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._cp.constraints import Constraints, checked_ridge
from npqn._cp.losses.fitting import check_options, fit_loss
from npqn._cp.model import as_model
from npqn._cp.outcome import as_result
from npqn._cp.result import CPResult
from npqn._cp.runs import STARTS, SharedInput, Start, fit_squares
from npqn._fitting.fit import Options
from npqn._fitting.matching import match
from npqn.constraints._named import by_mode, check_rank
from npqn.losses import Squared
from npqn.losses._base import Counting
from npqn.losses._named import as_loss


class Request:
    """Inner code fits through this, which gives findings and leaves warnings to it."""

    def __init__(self, X: SharedInput, rank: object, given: Mapping[str, Any]) -> None:
        """`given` has the keyword arguments of `npqn.cp`. The mask is already in `X`."""
        self._X, self._options, order = X, Options.checked(given), len(X.shape)
        self._rank = rank = checks.integer("rank", rank)
        init, factors = given["init"], None
        self._labels = match(X, init, order)
        self._start: Start
        if isinstance(init, str):
            self._start = checks.choice("init", init, STARTS)
        else:
            weights, factors = as_model("init", init)
            self._start = weights, (factors := self._matching(factors))
        ridge, self._loss = checked_ridge(given["ridge"]), as_loss(given["loss"])
        self._automatic_ridge = ridge is None
        self._asked = by_mode(given["constraints"], order, X.dims)
        check_rank(self._asked, X.shape, rank)
        checked = partial(
            Constraints.checked,
            fixed=given["fixed"],
            ridge=ridge or 0,
            order=order,
            dims=X.dims,
            given=factors,
            constraints=self._asked,
        )
        held = checked(given["nonnegative"])
        check_options(self._loss, held, self._automatic_ridge)
        self._held = checked(True) if isinstance(self._loss, Counting) else held

    def _matching(self, factors: list[Array]) -> list[Array]:
        shape = self._X.shape
        factors = self._labels.factors(factors) if len(factors) == len(shape) else factors
        found, wanted = [a.shape for a in factors], [(size, self._rank) for size in shape]
        if found != wanted:
            raise ValueError(
                f"init's factors must have shapes {wanted} to match X and "
                f"rank={self._rank}, not {found}"
            )
        return factors

    def warn_of_data(self) -> None:
        """Warn of labels that do not match, and of slices with too little data."""
        X, held = self._X, self._held
        # Where it is not fixed it is only a start, which may well come from other samples.
        movable = [own for n, own in enumerate(self._labels.modes) if n not in held.fixed]
        self._labels.warn("X", "init", ignored=movable)
        for mode in range(len(X.shape)):
            if mode not in held.fixed and not held.stiffness(mode):
                X.warn_of_slices(
                    X.data(), [mode], self._rank, zero=mode not in held.bridged
                )

    def fit(self, call: str | None = None) -> CPResult:
        """Fit the model in the current context, whose engine must be running."""
        X, data = self._X, self._X.data()
        norm = math.sqrt(data.squared_norm) * data.scale
        model = (
            self._rank,
            self._held.for_data(norm, X.shape, X.labels),
            self._automatic_ridge,
        )
        if self._loss == Squared():
            outcome = fit_squares(X, X.compression, *model, self._start, self._options)
        else:
            outcome = fit_loss(X, data, *model, self._loss, self._start, self._options)
        return as_result(outcome, X, _call=call, _constraints=self._asked, _norm=norm)
