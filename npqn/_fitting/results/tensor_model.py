"""The part of a result that needs its data to be one tensor, as CP's and Tucker's is."""

from abc import abstractmethod
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.labeled import LabeledTensor, names
from npqn._fitting.inputs import Input
from npqn._fitting.matching import Match, match
from npqn._fitting.results.base import Decomposition
from npqn._fitting.results.comparison import Comparison, Sample
from npqn._tensor.data import Data
from npqn.kernels._runtime import Engine, engine


class TensorModel(Decomposition):
    def transform(self, X_new: Any, mode: int | str = 0, *, mask: Any = None) -> Array:
        """Fit the factor rows of new samples, with the rest of the model held fixed.

        Parameters
        ----------
        X_new : array_like
            Shaped as the data was, but for any length along `mode`. NaN is missing.
            If it has the model's dims or labels in another order, they are matched.
        mode : int or str
            The model's mode along which the samples lie.
        mask : array_like, optional
            As for the fit. If that was "listed", so is sparse `X_new` by default.

        Returns
        -------
        ndarray
            A row for each sample, on the scale of that mode's factor. It obeys the
            model's constraints and `ridge`; those of `mode` hold among the new rows. Along
            a mode that Tucker did not decompose, it is the core of the new samples, with
            its modes in their order.
        """
        X, order = Input(X_new, mask, self), len(self.shape)
        mode = checks.mode("mode", mode, order, self.dims)
        found = match(X, self, order)
        own = found.modes.index(mode)
        pairs = zip(X.shape, found.modes, strict=False)
        if len(X.shape) != order or any(n != mode and s != self.shape[n] for s, n in pairs):
            sizes = ", ".join("n" if n == mode else str(self.shape[n]) for n in found.modes)
            raise ValueError(
                f"X_new must have shape ({sizes}) for mode={mode}, not {X.shape}"
            )
        found.warn("X_new", "the model", [mode])
        with engine() as running:
            data = X.data(running)
            rows = self._new_rows(X, data, own, found, running)
        X.warn_of_slices(data, [own], rows.size // X.shape[own])
        return rows

    @abstractmethod
    def _new_rows(
        self, X: Input, data: Data, mode: int, found: Match, engine: Engine
    ) -> Array:
        """`mode` is the data's, and `found` arranges the model as the data is."""

    def _compared(self, X: Any, mask: Any) -> Comparison:
        X, order, mode = Input(X, mask, self), len(self.shape), self._sample_mode
        found, back = match(X, self, order), match(self, X, order)
        if X.shape != tuple(self.shape[n] for n in found.modes):
            raise ValueError(f"the model has shape {self.shape}, but X has {X.shape}")
        found.warn("X", "the model")
        with engine() as running:
            data, own = X.data(running), found.modes.index(mode)
            if not X.is_dense:
                squares, rows = data.slice_squares(own), back.rows[mode]
                residuals = self._slice_residuals(data, own, found)
                return Comparison(squares[rows], residuals[rows], data.scale)
        values, weights = (
            np.moveaxis(back.array(np.asarray(each)), mode, 0)
            for each in (X.array(""), X.weights())
        )
        dims, labels = list(names(self.dims, order)), list(self.labels or [None] * order)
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
        """One slice of the model."""

    @abstractmethod
    def _slice_residuals(self, data: Data, mode: int, found: Match) -> Array:
        """In the unit of `data`. The arguments are those of `_new_rows`."""
