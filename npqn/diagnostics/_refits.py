"""The fits that test a model: to halves of the samples, and with entries held out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.context import current, within
from npqn._fitting.inputs import Input
from npqn._models.cp.components import Components
from npqn.diagnostics._factors import congruences, matched
from npqn.diagnostics._halves import split
from npqn.diagnostics._holdout import Holdout, Predictions
from npqn.diagnostics._subjects import Subject

# Their factors and errors are needed to a few digits only.
_TOL, _MAX_ITER = 1e-4, 200
# The whole data's model has seen the entries that are held out. So a fit that starts there
# counts only if the other has missed the minimum, by this fraction of the error.
_MISSED = 0.005


class Halves(NamedTuple):
    #: For each split and component, the product of its cosines between the halves.
    congruences: Array
    #: Each half's factors, aligned with the whole model. That of the samples is left out.
    factors: list[dict[int, Array]]


class Refits:
    """All ranks get the same splits, and the same entries held out."""

    def __init__(
        self, subject: Subject, n_splits: int, holdout: float, options: Mapping[str, Any]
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
        possible = (
            X.is_dense and count >= subject.least_samples and bool(subject.shared_modes)
        )
        self._splits = [split(count, rng) for _ in range(n_splits * possible)]
        self._holdout = Holdout(X, holdout, rng)

    @property
    def count(self) -> int:
        """Of the tests of each rank."""
        return len(self._splits) + len(self._holdout)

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
                start = list(model.factors)
                start[mode] = start[mode][numbers]
                # The same ridge would weigh more against half of the data.
                ridge = model.ridge * 0.5 ** (1 - 1 / len(start))
                own = {"mask": mask, "ridge": ridge, "constraints": constraints}
                fitted = self._best(part, own, model, (model.weights, start), 0)
                if fitted is None:
                    return None
                pair.append((fitted.weights, [fitted.factors[n] for n in others]))
                factors.append(_beside(model, fitted, others))
            matches.append(congruences(*pair).prod(axis=0))
            current().progress.update()
        return Halves(np.array(matches), factors) if factors else None

    def held_out(self, model: Components) -> Predictions | None:
        parts = []
        for fold in self._holdout:
            own = {"mask": fold.mask, "ridge": model.ridge}
            fitted = self._best(fold.X, own, model, model, _MISSED)
            if fitted is None:
                return None
            parts.append((fold.values, fitted.at(fold.places), fold.weights))
            current().progress.update()
        return (
            Predictions(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
        )

    def _best(
        self,
        X: Any,
        arguments: dict[str, Any],
        whole: Components,
        start: Any,
        margin: float,
    ) -> Components | None:
        """The better of a fit from its own start, and one from the whole data's model.

        There is none if time is up, or if this part has no data.
        """
        fits, rank, options = [], whole.rank, self._options | whole._choices() | arguments
        if not (X.listed or Input(X, options["mask"]).weights().any()):
            return None
        for init in "auto", start:
            if current().expired:
                return None
            with within(replace(current(), rng=self._rng)):
                fits.append(self._subject.request(X, rank, options | {"init": init}).fit())
        own, led = fits
        return led if led._misfit() < own._misfit() - margin * abs(own._misfit()) else own


def _beside(model: Components, half: Components, modes: list[int]) -> dict[int, Array]:
    """Return some factors of a half's model, in the whole model's order and signs."""
    order, signs = matched(half.factors, model.factors, modes)
    return {n: (half.factors[n] * (half.weights > 0))[:, order] * signs[n] for n in modes}
