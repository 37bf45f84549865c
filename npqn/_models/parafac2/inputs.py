"""The door for a user's slices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.labeled import (
    Dims,
    LabeledTensor,
    Labels,
    Metadata,
    checked_labels,
    distinct_names,
)
from npqn._core.ragged import Ragged, padded
from npqn._core.steps import UNPREPARED
from npqn._core.warning import warn
from npqn._fitting.inputs import ORIGIN, Input
from npqn._fitting.labelled import as_labeled
from npqn._fitting.matching import matched_rows
from npqn._models.parafac2.slices import Slices
from npqn._tensor.intake import Source, in_memory
from npqn._tensor.mask import checked_mask, dense_mask
from npqn._tensor.scaling import divided
from npqn.kernels._runtime import running


class SliceInput:
    """The slices one below the other, in `values`, with NaN in their gaps."""

    def __init__(self, slices: Any, mask: Any = None) -> None:
        self.dims: Dims = None
        self.labels: Labels = None
        self.metadata: Metadata = None
        self.preparation = UNPREPARED
        self.row_labels: list[NDArray[Any] | None] = []
        listed = isinstance(slices, list | tuple | Mapping) or (
            isinstance(slices, np.ndarray) and slices.dtype == object
        )
        matrices = self._listed(slices, mask) if listed else self._cut(slices, mask)
        self.heights: Indices = np.array(list(map(len, matrices)))
        self.starts: Indices = np.concatenate([[0], self.heights.cumsum()])
        self.values: Array = np.empty((self.starts[-1], matrices[0].shape[1]))
        np.concatenate(matrices, out=self.values)
        #: The rows that have any data. The others take no part.
        self.used: NDArray[np.bool_] = np.ones(len(self.values), bool)
        if not np.isfinite(self.values).all():
            for row, column in np.argwhere(np.isinf(self.values))[:1]:
                k = int(np.searchsorted(self.starts, row, "right")) - 1
                place = f"{self.named(k)} is infinite at [{row - self.starts[k]}, {column}]"
                raise ValueError(f"slices must be finite, but {place}")
            self.used = np.asarray(~np.isnan(self.values).all(axis=1))

    def _cut(self, X: Any, mask: Any) -> list[NDArray[Any]]:
        """Something of order 3."""
        given = Input(X, mask)
        values = np.asarray(given.array("parafac2"))
        if values.ndim != 3:
            raise ValueError(
                "slices must be a list of matrices or have 3 modes, not shape "
                f"{given.shape}"
            )
        values = _with_gaps(values, given.weights())
        names, rows, columns = given.labels or [None] * 3
        self.dims, self.preparation = given.dims, given.preparation
        self.metadata = given.metadata
        self.labels = checked_labels([names, None, columns], given.shape)
        if isinstance(X, Ragged):
            self.row_labels = list(X.rows)
            return [each[:height] for each, height in zip(values, X.heights, strict=True)]
        self.row_labels = [rows] * len(values)
        return list(values)

    def _listed(self, slices: Any, mask: Any) -> list[NDArray[Any]]:
        names = list(slices) if isinstance(slices, Mapping) else None
        items = list(np.ravel(slices) if hasattr(slices, "dtype") else slices)
        if not items:
            raise ValueError("slices must hold at least one matrix")
        matrices: list[NDArray[Any]] = []
        dims = columns = None
        for k, item in enumerate(items):
            name = f"slices[{item if names else k!r}]"
            item = as_labeled(name, slices[item] if names else item)
            labeled = item if isinstance(item, LabeledTensor) else None
            matrix = _matrix(name, labeled.values if labeled else item)
            rows, own = (labeled and labeled.labels) or (None, None)
            of_rows, of_columns = (labeled and labeled.metadata) or ({}, {})
            dims = dims or (labeled.dims if labeled else None)
            if labeled and dims and labeled.dims == dims[::-1]:
                matrix, rows, own, of_columns = matrix.T, own, rows, of_rows
            if k and matrix.shape[1] != matrices[0].shape[1]:
                raise ValueError(
                    f"slices must have the same columns, but {name} has {matrix.shape[1]} "
                    f"and the first {matrices[0].shape[1]}"
                )
            if mask is not None or np.ma.is_masked(matrix):
                present = ~(np.isnan(np.asarray(matrix)) | np.ma.getmaskarray(matrix))
                part = True if mask is None else _mask_of(mask, k, len(items))
                matrix = _with_gaps(
                    np.asarray(matrix), checked_mask(part, present) * present
                )
            if columns is None:
                columns, self.metadata = own, ({}, {}, of_columns) if of_columns else None
            if (order := matched_rows(columns, own)) is None:
                raise ValueError(
                    f"slices must have the same columns, but {name} has other labels for "
                    "them"
                )
            matrices.append(np.asarray(matrix)[:, order])
            self.row_labels.append(rows)
        self.dims = dims and distinct_names(["sample", *dims])
        shape = len(items), 0, matrices[0].shape[1]
        self.labels = checked_labels([names, None, columns], shape)
        return matrices

    def origin(self) -> dict[str, Any]:
        """Return the fields that a result takes over from its data."""
        return {name: getattr(self, name) for name in ORIGIN}

    def named(self, k: int) -> str:
        along = self.labels[0] if self.labels else None
        return f"slice {k}" + ("" if along is None else f" ({along[k]})")

    def split(self, rows: NDArray[Any]) -> list[NDArray[Any]]:
        return np.split(rows, self.starts[1:-1])

    def padded(self) -> LabeledTensor:
        names, _, columns = self.labels or [None] * 3
        return padded(self.split(self.values), self.row_labels, self.dims, names, columns)

    def arrange_as(self, columns: NDArray[Any] | None, count: int) -> None:
        """Give them the columns of a model."""
        if self.values.shape[1] != count:
            raise ValueError(
                f"the slices must have the model's {count} columns, not "
                f"{self.values.shape[1]}"
            )
        order = matched_rows(columns, self.labels[2] if self.labels else None)
        if order is None:
            warn(
                "The slices' columns have other labels than the model's; they are matched "
                "by position."
            )
        else:
            self.values = np.ascontiguousarray(self.values[:, order])

    def check_rank(self, rank: int) -> None:
        counts = np.add.reduceat(self.used, self.starts[:-1], dtype=np.intp)
        for k in np.flatnonzero(counts < rank)[:1]:
            raise ValueError(
                f"{self.named(int(k))} has {counts[k]} rows with data, which is fewer than "
                f"rank={rank}"
            )

    def slices(self, rank: int) -> tuple[Slices, Indices]:
        """With zeros in the gaps; and the places of those in the flattened matrix."""
        self.check_rank(rank)
        starts = np.concatenate([[0], self.used.cumsum()])[self.starts]
        matrix = self.values if self.used.all() else self.values[self.used]
        if (gaps := np.flatnonzero(np.isnan(matrix))).size:
            matrix = np.nan_to_num(matrix)
        data = Source(matrix).data(running())
        matrix = np.asarray(divided(matrix, data.scale), np.float64)
        return Slices(matrix, starts, data.squared_norm, data.scale, running()), gaps


def _matrix(name: str, value: Any) -> NDArray[Any]:
    if type(value) is not np.ndarray and len(getattr(value, "shape", ())) == 2:
        Source(value).array("parafac2")  # which refuses what is not in memory
    matrix = in_memory(name, value)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(
            f"{name} must be a matrix with entries, but has shape {matrix.shape}"
        )
    return matrix


def _mask_of(mask: Any, k: int, count: int) -> Any:
    """From one for each slice, or one for them all."""
    each = (
        np.ndim(mask[0]) == 2
        if isinstance(mask, list | tuple) and mask
        else np.ndim(mask) == 3
    )
    if each and len(mask) not in (1, count):
        raise ValueError(
            f"mask must have a matrix for each of {count} slices, not {len(mask)}"
        )
    return dense_mask(mask[k % len(mask)] if each else mask)


def _with_gaps(values: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    if weights.dtype != bool:
        raise ValueError(
            "parafac2 takes a mask of True and False, or 1 and 0, but no weights"
        )
    return values if weights.all() else np.where(weights, values, np.nan)
