"""The part of a result that needs its data to be one tensor, as CP's and Tucker's is."""

from abc import abstractmethod
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.context import call
from npqn._core.labeled import LabeledTensor
from npqn._fitting.inputs import Input
from npqn._fitting.matching import Match, match
from npqn._fitting.results.base import Decomposition
from npqn._fitting.results.comparison import Comparison, Sample
from npqn._fitting.results.new_samples import Transformed, relative_errors
from npqn._fitting.results.unexplained import warn_of_unexplained
from npqn._tensor.data import Data
from npqn.kernels._runtime import engine

_TINY = float(np.finfo(np.float64).tiny)


class TensorModel(Decomposition):
    def _transformed(
        self, X_new: Any, mode: int | str, mask: Any, extra: int
    ) -> Transformed:
        extra = self._checked_extra(extra)
        X, order = Input(X_new, mask, self), len(self.shape)
        mode = checks.mode("mode", mode, order, self.dims)
        found = match(X, self, order)
        own = found.modes.index(mode)
        pairs = zip(X.shape, found.modes, strict=False)
        if len(X.shape) != order or any(n != mode and s != self.shape[n] for s, n in pairs):
            shown = ", ".join("n" if n == mode else str(self.shape[n]) for n in found.modes)
            raise ValueError(
                f"X_new must have shape ({shown}) for mode={mode}, not {X.shape}"
            )
        found.warn("X_new", "the model", [mode])
        with call(), engine():
            data = X.data()
            rows, residuals = self._new_rows(X, data, own, found, extra)
            squares = data.slice_squares(own)
        X.warn_of_slices(data, [own], rows.size // X.shape[own])
        errors = relative_errors(residuals, squares)
        sizes = np.sqrt(squares / np.maximum(data.slice_weights(own), _TINY)) * data.scale
        usual, advice = self._slice_sizes(mode), self._cure(extra)
        warn_of_unexplained(
            self, mode, usual, sizes, errors, lambda far: X.named(far, own), advice
        )
        return Transformed(rows, errors)

    @abstractmethod
    def _slice_sizes(self, mode: int) -> Array:
        """Return the root mean square of each slice of the model."""

    def _cure(self, extra: int) -> str:
        """Return what a message advises for samples that the model cannot explain."""
        return ""

    @abstractmethod
    def _new_rows(
        self, X: Input, data: Data, mode: int, found: Match, extra: int
    ) -> tuple[Array, Array]:
        """Return the rows, and each sample's squared residual in the unit of `data`.

        `mode` is the data's, and `found` arranges the model as the data is.
        """

    def _compared(self, X: Any, mask: Any) -> Comparison:
        X, order, mode = Input(X, mask, self), len(self.shape), self._sample_mode
        found, back = match(X, self, order), match(self, X, order)
        if X.shape != tuple(self.shape[n] for n in found.modes):
            raise ValueError(f"the model has shape {self.shape}, but X has {X.shape}")
        found.warn("X", "the model")
        with engine():
            data, own = X.data(), found.modes.index(mode)
            if not X.is_dense:
                squares, rows = data.slice_squares(own), back.rows[mode]
                residuals = self._slice_residuals(data, own, found)
                return Comparison(squares[rows], residuals[rows], data.scale)
        values, weights = (
            np.moveaxis(back.array(np.asarray(each)), mode, 0)
            for each in (X.array(""), X.weights())
        )
        dims, labels = list(self._names), list(self.labels or [None] * order)
        del dims[mode], labels[mode]

        def sample(index: int) -> Sample:
            seen = np.where(weights[index] > 0, values[index].astype(np.float64), np.nan)
            labeled = LabeledTensor(seen, tuple(dims), tuple(labels))
            model = self._slice(mode, index)
            misfits = self._misfits(np.nan_to_num(seen), model)
            misfits = None if misfits is None else np.where(np.isnan(seen), 0, misfits)
            return Sample(labeled, self._expected(model), weights[index], misfits)

        return Comparison.of_samples(sample, self.shape[mode], data.scale)

    @abstractmethod
    def _slice(self, mode: int, index: int) -> Array:
        """Return one slice of the model."""

    @abstractmethod
    def _slice_residuals(self, data: Data, mode: int, found: Match) -> Array:
        """Return each sample's squared residual under the model, as `_new_rows` does."""
