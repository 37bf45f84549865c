"""The fits that test a model: to halves of the samples, and with entries held out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.context import current, within
from npqn._models.cp.components import Components
from npqn.diagnostics._factors import congruences, matched
from npqn.diagnostics._halves import split
from npqn.diagnostics._holdout import Predictions, folds
from npqn.diagnostics._subjects import Subject
from npqn.losses._named import as_loss

# Their factors and errors are needed to a few digits only.
_TOL, _MAX_ITER = 1e-4, 200
# The whole data's model has seen the entries that are held out. So a fit that starts there
# counts only if the other has missed the minimum, by this fraction of the error.
_MISSED = 0.005
# A fit whose components are all so like the whole data's has found that minimum itself.
_SAME_MINIMUM = 0.99


class Halves(NamedTuple):
    #: For each split and component, the product of its cosines between the halves.
    congruences: Array
    #: Each half's factors, aligned with the whole model. That of the samples is left out.
    factors: list[dict[int, Array]]


class Refits:
    """All ranks get the same splits, and the same entries held out."""

    def __init__(
        self,
        subject: Subject,
        largest_rank: int,
        n_splits: int,
        holdout: float,
        options: Mapping[str, Any],
    ) -> None:
        self._subject, self._mode = subject, subject.sample_mode
        self._X = X = subject.tensor
        generator = checks.generator(options.get("rng", 0))
        self._rng = rng = np.random.default_rng(generator.integers(1 << 62))
        self._options: dict[str, Any] = {
            name: options[name] for name in ("method", "sweep") if name in options
        } | {
            "tol": max(options.get("tol", 0), _TOL),
            "max_iter": min(options.get("max_iter", _MAX_ITER), _MAX_ITER),
        }
        count = X.shape[self._mode]
        possible = count >= subject.least_samples and bool(subject.shared_modes)
        if not (possible and (X.is_dense or X.nonzeros() is not None)):
            n_splits = 0
        self._splits = [split(count, rng) for _ in range(n_splits)]
        loss = as_loss(options.get("loss", "squared"))
        self._folds = [
            (fold, subject.part(fold.X, fold.mask, largest_rank))
            for fold in folds(X, holdout, loss, rng)
        ]
        self._has_data: Any = np.ones(count, bool)
        if self._splits and X.is_dense:
            others = tuple(n for n in range(len(X.shape)) if n != self._mode)
            self._has_data = X.weights().any(axis=others)

    def halves(self, model: Components) -> Halves | None:
        mode, matches, factors = self._mode, [], []
        others, constraints = self._subject.shared_modes, model.constraints
        # A shape of all the samples' scores is none of a random half's.
        constraints[mode] = [each for each in constraints.get(mode, ()) if each._rowwise]
        for halves in self._splits:
            pair = []
            for numbers, (part, mask) in zip(
                halves, self._X.parts("", mode, halves), strict=True
            ):
                if not self._has_data[numbers].any():
                    return None
                start = list(model.factors)
                start[mode] = start[mode][numbers]
                # The same ridge would weigh more against half of the data.
                ridge = model.ridge * 0.5 ** (1 - 1 / len(start))
                own = {"ridge": ridge, "constraints": constraints}
                half = self._subject.part(part, mask, model.rank)
                fitted = self._best(half, own, model, (model.weights, start), 0)
                if fitted is None:
                    return None
                pair.append((fitted.weights, [fitted.factors[n] for n in others]))
                factors.append(_beside(model, fitted, others))
            matches.append(congruences(*pair).prod(axis=0))
        return Halves(np.array(matches), factors) if factors else None

    def held_out(self, model: Components, tol: float = 0) -> Predictions | None:
        """A model that was fitted to a loose `tol` is tested no more closely."""
        parts, own = [], {"ridge": model.ridge, "tol": max(tol, self._options["tol"])}
        for fold, rest in self._folds:
            fitted = self._best(rest, own, model, model, _MISSED)
            if fitted is None:
                return None
            parts.append(fold.predictions(fitted))
        return Predictions.joined(parts) if parts else None

    def _best(
        self,
        X: Any,
        arguments: dict[str, Any],
        whole: Components,
        start: Any,
        margin: float,
    ) -> Components | None:
        """The better of a fit from its own start, and one from the whole data's model.

        There is none if time is up.
        """
        options = self._options | whole._choices() | arguments

        def fitted(init: Any) -> Components:
            with within(replace(current(), rng=self._rng)):
                return self._subject.request(X, whole.rank, options | {"init": init}).fit()

        if current().expired:
            return None
        own = fitted("auto")
        if current().expired:
            return None
        if self._resembles(own, whole):
            return own
        led = fitted(start)
        return led if led._misfit() < own._misfit() - margin * abs(own._misfit()) else own

    def _resembles(self, part: Components, whole: Components) -> bool:
        if not (modes := self._subject.shared_modes):
            return False
        models = (
            (each.weights, [each.factors[n] for n in modes]) for each in (part, whole)
        )
        return bool(congruences(*models).prod(axis=0).min() >= _SAME_MINIMUM)


def _beside(model: Components, half: Components, modes: list[int]) -> dict[int, Array]:
    """Return some factors of a half's model, in the whole model's order and signs."""
    order, signs = matched(half.factors, model.factors, modes)
    return {n: (half.factors[n] * (half.weights > 0))[:, order] * signs[n] for n in modes}
