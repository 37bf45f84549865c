"""Refits of a CP model to samples that are drawn with replacement."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._core.labeled import LabeledTensor
from npqn._fitting.inputs import Input
from npqn._fitting.matching import match
from npqn._fitting.results.calls import defaults
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.entry import cp
from npqn._models.cp.model import balanced, normalized
from npqn._models.cp.problem import cp_problem
from npqn._models.cp.request import Request
from npqn._models.cp.result import CPResult
from npqn._models.cp.runs import SharedInput
from npqn._solver.loop import solve
from npqn._solver.methods import BOUNDED_LBFGS, MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.gaps.base import cp_model
from npqn._tensor.gaps.core import core_around, is_exact
from npqn.constraints._named import for_modes
from npqn.diagnostics._factors import matched
from npqn.kernels._tall import basis_of

#: From the numbers of some samples to their model. Its scores are of no use.
Refit: TypeAlias = Callable[[Indices], CPResult]

TIGHT = 1e-6
_LOOSE = 1e-3, 5e-4, 2e-4, 1e-4, 3e-5, 1e-5
_MAX_ITER = 1000
# A short cut may miss by this share of the way from the model to the exact refit. Chance
# alone moves the ends of a band from 200 resamples by more: 0.19 standard errors.
_ACCURACY = 0.15
# The compressed samples keep so many directions for each component, besides the scores.
_DIRECTIONS = 2


class Resamples:
    """A model and its data, which has its modes and their labels in the same order."""

    def __init__(self, X: Input, model: CPResult, mode: int) -> None:
        self._X, self._model, self._mode = X, model, mode
        self._data = X.data()
        self._others = [n for n in range(len(X.shape)) if n != mode]

    def exact(self, samples: Indices, tol: float) -> CPResult:
        """Refit the model to copies of some samples."""
        model = self._model
        ((part, mask),) = self._X.parts("bootstrap", self._mode, [samples])
        options = defaults(cp) | model._choices()
        options |= {"init": (model.weights, self._start(samples)), "fixed": model.fixed}
        options |= {"ridge": model.ridge, "tol": tol, "max_iter": _MAX_ITER}
        return Request(SharedInput(part, mask, model.rank), model.rank, options).fit()

    def cheapest(self, trials: Sequence[Indices], answers: Sequence[CPResult]) -> Refit:
        """Choose the fastest way to refit that comes close to some exact answers.

        A refit that stops early stays near the model, which would make the bands too
        narrow. How early is too early depends on the data, so it is tried out.
        """
        wanted = np.array(list(map(self._loadings, answers)))
        allowed = _ACCURACY**2 * np.sum((wanted - self._loadings(self._model)) ** 2)
        for refit in self._short_cuts():
            misses = (
                np.sum((self._loadings(refit(samples)) - answer) ** 2)
                for samples, answer in zip(trials, wanted, strict=True)
            )
            if all(total <= allowed for total in itertools.accumulate(misses)):
                return refit
        return functools.partial(self.exact, tol=TIGHT)

    def factors(self, refit: CPResult) -> list[Array]:
        """Return a refit's unit columns, in the model's order and with its signs.

        The scores are those of all samples, whether they were drawn or not.
        """
        order, signs = matched(refit.factors, self._model.factors, self._others)
        signs[self._mode] = np.prod(list(signs.values()), axis=0)
        factors = list(refit.factors)
        scores, kept = self._scores(self._X, refit), refit._kept_scales(self._mode)
        factors[self._mode] = np.where(kept, scores, normalized([scores])[1][0])
        return [factor[:, order] * signs[n] for n, factor in enumerate(factors)]

    def score_noise(self, count: int, rng: np.random.Generator) -> Array:
        """Return the standard error that each sample's own noise gives its scores.

        Drawing whole samples leaves that out. So the loadings are held fixed, and the
        entries get random weights: the Bayesian bootstrap, which suits any loss.
        """
        X, model = self._X, self._model
        shape = [1 if n == self._mode else size for n, size in enumerate(X.shape)]
        values, weights = np.asarray(X.array("bootstrap")), X.weights()
        scores = [
            self._scores(Input(values, weights * rng.exponential(size=shape)), model)
            for _ in range(count)
        ]
        errors: Array = np.std(scores, axis=0, ddof=1)
        return errors

    def _scores(self, X: Input, model: CPResult) -> Array:
        if self._mode in model.fixed:
            return self._model.factors[self._mode]
        data, mode = self._data if X is self._X else X.data(), self._mode
        return model._scores(X, data, mode, match(None, None, len(X.shape)))[0]

    def _start(self, samples: Indices) -> list[Array]:
        factors = list(self._model.factors)
        factors[self._mode] = scores = factors[self._mode][samples]
        scores[:, ~scores.any(axis=0)] = 1  # a component that none of them holds
        return factors

    def _loadings(self, refit: CPResult) -> Array:
        order, signs = matched(refit.factors, self._model.factors, self._others)
        return np.vstack([refit.factors[n][:, order] * signs[n] for n in self._others])

    def _short_cuts(self) -> Iterator[Refit]:
        model, gaps = self._model, self._data.gaps
        compressible = (
            model.loss._least_squares
            and self._held.compiled
            and self._mode not in model.fixed
            and self._mode not in self._held.shapes
            and model.shape[self._mode] > 2 * (_DIRECTIONS + 1) * model.rank
            and (gaps is None or is_exact(gaps, [self._mode]))
        )
        for refit in (self._compressed, self.exact) if compressible else (self.exact,):
            yield from (functools.partial(refit, tol=tol) for tol in _LOOSE)

    @functools.cached_property
    def _directions(self) -> Array:
        """The scores, and the leading directions in which the samples differ."""
        count = _DIRECTIONS * self._model.rank
        leading = self._data.tensor.spectrum(self._mode, count).vectors(count)
        return basis_of(np.hstack([self._model.factors[self._mode], leading]))

    def _compressed(self, samples: Indices, tol: float) -> CPResult:
        """Refit the model to a few mixtures of some samples, which are never copied.

        In least squares, drawing a sample k times is to multiply it by the root of k.
        """
        model, mode, data = self._model, self._mode, self._data
        drawn, counts = np.unique(samples, return_counts=True)
        roots = np.sqrt(counts)[:, None]
        basis = basis_of(self._directions[drawn] * roots)
        mixing = np.zeros((len(samples), basis.shape[1]))
        mixing[drawn] = basis * roots
        if data.gaps is None:
            core = data.projected({mode: mixing})
        else:
            core = core_around(data, cp_model(model.factors), {mode: mixing})[0]
        core = replace(core, squared_norm=float(self._squares[samples].sum()))
        norm = math.sqrt(core.squared_norm) * data.scale
        held = self._held.for_data(norm, model.shape)
        problem = cp_problem(core, model.rank, "forward", held, {mode: basis})
        start = balanced(model.weights / data.scale, self._start(drawn))
        start[mode] *= roots
        point = Point(problem, problem.layout.pack(start))
        method = BOUNDED_LBFGS if problem.space.bounded else MONOTONE_LBFGS
        run = solve(point, method, Limits.checked(tol, _MAX_ITER))
        weights, factors = normalized(problem.layout.unpack(run.point.x))
        weights *= data.scale
        return replace(model, weights=weights, factors=factors, status=run.status)

    @functools.cached_property
    def _squares(self) -> Array:
        return self._data.slice_squares(self._mode)

    @functools.cached_property
    def _held(self) -> Constraints:
        m = self._model
        asked = for_modes(m.constraints, m.shape, m.rank, m.labels)
        return Constraints.checked(
            m.nonnegative, m.fixed, m.ridge, len(m.shape), None, m.factors, asked
        )


def in_order_of(model: CPResult, X: Input, masked: bool) -> Input:
    """Return dense data with its modes and slices arranged as a model's are."""
    array, found = X.array("bootstrap"), match(X, model, len(model.shape))
    if X.shape != tuple(model.shape[n] for n in found.modes):
        raise ValueError(f"the model has shape {model.shape}, but X has {X.shape}")
    found.warn("X", "the model")
    back = match(model, X, len(model.shape))
    values = np.ascontiguousarray(back.array(np.ma.filled(array.astype(float), np.nan)))
    mask = back.array(X.weights()) if masked else None
    return Input(LabeledTensor(values, model.dims, model.labels), mask)
