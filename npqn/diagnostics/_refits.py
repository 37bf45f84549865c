"""The fits that test a model: to halves of the samples, and with entries held out."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array
from npqn._cp.components import Components
from npqn._fitting.inputs import Input
from npqn._io.labeled import LabeledTensor
from npqn._solver.stopping import Limits, interruption
from npqn.diagnostics._factors import align, pairing
from npqn.diagnostics._halves import split
from npqn.diagnostics._subjects import Subject

# Their factors and errors are needed to a few digits only.
_TOL, _MAX_ITER = 1e-4, 200
# Of small data, one share after another is held out, until there are enough entries.
_LEAST_HELD_OUT, _ENOUGH_HELD_OUT, _MOST_SHARES = 30, 1000, 10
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
        self._rng = rng = np.random.default_rng(options["rng"].integers(1 << 62))
        self._options: dict[str, Any] = {
            name: options[name]
            for name in ("method", "sweep", "nonnegative", "threads")
            if name in options
        } | {
            "tol": max(options.get("tol", 0), _TOL),
            "max_iter": min(options.get("max_iter", _MAX_ITER), _MAX_ITER),
        }
        count = X.shape[self._mode]
        possible = (
            X.is_dense and count >= subject.least_samples and bool(subject.shared_modes)
        )
        self._splits = [split(count, rng) for _ in range(n_splits * possible)]
        self._held: list[NDArray[np.bool_]] = []
        if X.is_dense and holdout:
            self._weights = X.weights()
            draws = np.where(self._weights > 0, rng.random(X.shape, np.float32), np.nan)
            present = np.count_nonzero(self._weights)
            wanted = math.ceil(_ENOUGH_HELD_OUT / max(holdout * present, 1))
            shares = range(min(wanted, _MOST_SHARES, int(1 / holdout)))
            held = [(draws >= n * holdout) & (draws < (n + 1) * holdout) for n in shares]
            counts = list(map(np.count_nonzero, held))
            self._held = (
                held if sum(counts) >= _LEAST_HELD_OUT and max(counts) < present else []
            )

    @property
    def count(self) -> int:
        """Of the tests of each rank."""
        return len(self._splits) + len(self._held)

    def halves(self, model: Components, limits: Limits, bar: Any) -> Halves | None:
        mode, congruences, factors = self._mode, [], []
        others = self._subject.shared_modes
        for halves in self._splits:
            pair = []
            for numbers, (part, mask) in zip(
                halves, self._X.parts("", mode, halves), strict=True
            ):
                start = list(model.factors)
                start[mode] = start[mode][numbers]
                # The same ridge would weigh more against half of the data.
                ridge = model.ridge * 0.5 ** (1 - 1 / len(start))
                fitted = self._best(part, mask, (model.weights, start), ridge, 0, limits)
                if fitted is None:
                    return None
                live = [fitted.factors[n] * (fitted.weights > 0) for n in others]
                whole = [model.factors[n] for n in others]
                # A mode of ones takes up the signs.
                ones = np.ones((1, model.rank))
                pair.append(
                    align([*live, ones], [*whole, np.ones((2, model.rank))])[1][:-1]
                )
            scores = np.abs(np.prod([u.T @ v for u, v in zip(*pair, strict=True)], axis=0))
            congruences.append(scores[pairing(scores)])
            factors += [dict(zip(others, each, strict=True)) for each in pair]
            bar.update()
        return Halves(np.minimum(congruences, 1), factors) if factors else None

    def held_out(self, model: Components, limits: Limits, bar: Any) -> Array | None:
        """Each such entry's residual, times the root of its weight."""
        residuals = []
        for held in self._held:
            X, weights = (
                LabeledTensor(np.asarray(self._X.array("")), self._X.dims),
                self._weights,
            )
            fitted = self._best(X, weights * ~held, model, model.ridge, _MISSED, limits)
            if fitted is None:
                return None
            misses = X.values[held] - fitted.to_array()[held]
            residuals.append(misses * np.sqrt(weights[held], dtype=np.float64))
            bar.update()
        return np.concatenate(residuals) if residuals else None

    def _best(
        self, X: Any, mask: Any, start: Any, ridge: float, margin: float, limits: Limits
    ) -> Components | None:
        """The better of a fit from its own start, and one from the whole data's model.

        There is none if time is up, or if this part has no data.
        """
        fits, rank = [], len(start[0])
        if not Input(X, mask).weights().any():
            return None
        for init in "auto", start:
            left = limits.time_limit - limits.elapsed()
            if left <= 0 or interruption.is_set():
                return None
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # of a part of the data
                fits.append(
                    self._subject.fit(
                        X,
                        rank,
                        init=init,
                        mask=mask,
                        ridge=ridge,
                        rng=self._rng,
                        time_limit=None if math.isinf(left) else left,
                        **self._options,
                    )
                )
        own, led = fits
        return led if led.relative_error < (1 - margin) * own.relative_error else own
