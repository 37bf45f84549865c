"""A CP fit as it is asked for: its checked arguments, and the fit itself."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._core.warning import warn
from npqn._fitting.fit import Options
from npqn._fitting.matching import match
from npqn._fitting.problem import ComponentProblem
from npqn._models.cp.constraints import Constraints, checked_ridge
from npqn._models.cp.general.problem import GeneralProblem, blocks_of, misfit_term
from npqn._models.cp.general.runs import ROUGH, fit_general
from npqn._models.cp.light_ridge import bounded
from npqn._models.cp.losses.fitting import fit_loss, judged_by_odds
from npqn._models.cp.model import as_model, balanced, normalized
from npqn._models.cp.outcome import as_result
from npqn._models.cp.problem import cp_problem
from npqn._models.cp.result import CPResult
from npqn._models.cp.runs import (
    AUTOMATIC_RIDGE,
    STARTS,
    Outcome,
    SharedInput,
    Start,
    examined,
    fit_squares,
)
from npqn._solver.problem import Point
from npqn.constraints._base import kept_scales
from npqn.constraints._named import by_mode, for_modes
from npqn.losses import Bernoulli, Loss, Squared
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
        self._bounds = given["ridge"] is None
        ridge = 0 if self._bounds else checked_ridge(given["ridge"])
        self._loss = as_loss(given["loss"])
        self._automatic_ridge = ridge is None
        self._asked = for_modes(
            by_mode(given["constraints"], order, X.dims), X.shape, rank, X.labels
        )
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
        name = f"loss={self._loss._name!r}"
        if self._automatic_ridge and self._loss._sweep not in AUTOMATIC_RIDGE:
            raise ValueError(
                f"ridge='auto' needs a level of noise, which {name} lacks: give a number"
            )
        for mode, own in held.shapes.items() if self._loss.nonnegative else ():
            if own[0]._alone:
                raise ValueError(
                    f"{name} makes every factor non-negative, so mode {mode} cannot be "
                    + own[0]._name
                )
        self._held = checked(True) if self._loss.nonnegative else held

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
            scaled = mode in X.preparation._scales
            if scaled and kept_scales(held.of_mode(mode), self._rank).any():
                warn(
                    f"Mode {mode} of X has been scaled, so its constraints hold for the "
                    "scaled slices, and not for the measured ones. Known amounts or shares "
                    "need data that is not scaled along that mode."
                )
            if mode not in held.fixed and not held.stiffness(mode):
                X.warn_of_slices(
                    X.data(), [mode], self._rank, zero=mode not in held.bridged
                )

    def fit(self, call: str | None = None) -> CPResult:
        """Fit the model in the current context, whose engine must be running."""
        result, data = self._fit(call), self._X.data()
        if not self._bounds:
            return result

        def refit(last: CPResult, ridge: float, options: Options) -> CPResult:
            again = copy.copy(self)
            again._start, again._options = (last.weights, last.factors), options
            again._held, again._loss = replace(self._held, ridge=ridge), last.loss
            return again._fit(call)

        squared_norm = data.squared_norm / (data.gaps.mean_weight if data.gaps else 1)
        return bounded(result, refit, self._options, math.sqrt(squared_norm) * data.scale)

    def _fit(self, call: str | None) -> CPResult:
        X, data = self._X, self._X.data()
        norm = math.sqrt(data.squared_norm) * data.scale
        held, loss = self._held.for_data(norm, X.shape), self._loss
        if held.are_fused(loss):
            outcome = self._fused(held, loss, self._start, self._options)
        else:
            outcome = self._general(held)
        return as_result(outcome, X, _call=call, _constraints=self._asked, _norm=norm)

    def _fused(
        self, held: Constraints, loss: Loss, start: Start, options: Options
    ) -> Outcome:
        X, model = self._X, (self._rank, held, self._automatic_ridge)
        if loss._least_squares:
            return fit_squares(X, X.compression, *model, start, options, self._bounds)
        return fit_loss(X, X.data(), *model, loss, start, options)

    def _general(self, held: Constraints) -> Outcome:
        """A rough fit with only the bounds gives it a start, and any automatic numbers."""
        X, data, loss, rank = self._X, self._X.data(), self._loss, self._rank
        misfit = misfit_term(X, data, rank, loss)
        relaxed, guide = replace(held, shapes={}), None
        if self._start == "auto" or self._automatic_ridge or loss._is_unset:
            start = self._start if held.fixed else "auto"
            options = Options(ROUGH)
            with current().progress.phase("choosing a start"):
                if loss._sweep:
                    rough = self._fused(relaxed, loss, start, options)
                    held, loss = replace(held, ridge=rough.constraints.ridge), rough.loss
                else:
                    rough = self._fused(
                        replace(relaxed, ridge=0), Squared(), start, options
                    )
            solved = cast(ComponentProblem[Any], rough.fitted.problem)
            guide = solved.components(rough.fitted.x)
        if loss is not self._loss:
            misfit = misfit_term(X, data, rank, loss)
        ridge = cp_problem(data, rank, "forward", replace(relaxed, ridge=held.ridge)).ridge
        blocks = blocks_of(held, data, rank, loss.nonnegative)
        problem = GeneralProblem(data, misfit, blocks, self._options.sweep, ridge)
        fitted = fit_general(problem, relaxed, guide, self._start, self._options)
        if isinstance(loss, Bernoulli) and not held.ridge:
            weights, units = problem.components(fitted.x)
            peaks = math.prod((unit.max(axis=0) for unit in units), start=weights)
            fitted = judged_by_odds(fitted, peaks.max() * data.scale)
        if not loss._least_squares:
            return Outcome(fitted, held, loss)
        # What the data leaves open is judged without the constraints that may settle it.
        settled = {
            n: own for n, own in held.shapes.items() if not all(c._compiled for c in own)
        }
        shapes = {n: own for n, own in held.shapes.items() if n not in settled}
        plain = cp_problem(data, rank, "forward", replace(held, shapes=shapes))
        point = Point(
            plain, plain.layout.pack(balanced(*normalized(problem.factors(fitted.x))))
        )
        unsettled, residuals = examined(X, point, fitted.relative_error)
        unsettled = [each for each in unsettled if each.mode not in settled]
        return Outcome(fitted, held, loss, unsettled, residuals)
