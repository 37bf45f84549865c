"""Entries whose values are given."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Array, Indices
from npqn._core.labeled import LabeledTensor, checked_labels
from npqn.constraints._base import Constraint


class Known(Constraint):
    """Some entries are known: a pure spectrum, a concentration, or an absent compound.

    The result has those entries exactly. A column with a known entry other than 0 keeps
    its scale, so its other entries come out in the same unit. All components keep the
    order of the columns.

    Parameters
    ----------
    values : array_like, pandas.DataFrame or LabeledTensor
        A column for each component, with NaN where an entry is free. An array has a row
        for each slice of the mode. A table's rows are found by their labels, so it needs
        only the rows in which something is known.

    Examples
    --------
    >>> X = np.outer([2.0, 4.0, 7.0], [1.0, 3.0])
    >>> amounts = npqn.constraints.Known([[10.0], [np.nan], [np.nan]])
    >>> npqn.cp(X, 1, constraints={0: amounts}).factors[0].round(6)
    array([[10.],
           [20.],
           [35.]])
    """

    _transfers = False  # a new sample may bear an old one's name

    def __init__(self, values: Any) -> None:
        labels = None
        if isinstance(values, LabeledTensor):
            labels, values = values.labels and values.labels[0], values.values
        elif hasattr(values, "indexes") and values.dims:  # xarray's
            labels = values.indexes.get(values.dims[0])
        elif hasattr(values, "iloc"):  # pandas'
            labels = values.index
        array = checks.real_array("Known's values", values).astype(np.float64)
        if np.ma.isMaskedArray(values):
            array[np.ma.getmaskarray(values)] = np.nan
        if array.ndim != 2 or np.isinf(array).any():
            raise ValueError(
                "Known's values must be a matrix of finite numbers and NaN, with a column "
                f"for each component, not {checks.describe(array)}"
            )
        array.flags.writeable = False
        self.values: Array = array
        self._labels = (checked_labels([labels], array.shape[:1]) or [None])[0]

    def project(self, A: Array) -> Array:
        """Return the matrix with the known entries put in."""
        return np.where(np.isnan(self.values), A, self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Known) and self._saved() == other._saved()

    def __hash__(self) -> int:
        return hash(self.values.shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(values)"

    @property
    def _known(self) -> Array | None:
        return self.values if type(self).project is Known.project else None

    def _saved(self) -> dict[str, Any]:
        return {
            "values": [
                [None if math.isnan(x) else x for x in row] for row in self.values.tolist()
            ]
        }

    @classmethod
    def _restored(cls, values: list[list[float | None]]) -> "Known":
        return cls(np.array(values, np.float64))

    def _for_mode(self, size: int, rank: int, labels: NDArray[Any] | None) -> Constraint:
        if self.values.shape[1] != rank:
            raise ValueError(
                f"Known's values for its mode have {self.values.shape[1]} columns, but "
                f"need one for each of {rank} components; fill a free one's with NaN"
            )
        values = np.full((size, rank), np.nan)
        values[self._rows(size, labels)] = self.values
        return type(self)(LabeledTensor(values, None, (labels, None)))

    def _rows(self, size: int, labels: NDArray[Any] | None) -> Indices:
        """Return where its rows lie among a mode's."""
        count = len(self.values)
        own = np.arange(count) if self._labels is None else self._labels
        if self._labels is not None:
            rows = _places(own, np.arange(size) if labels is None else labels)
            if len(set(rows)) == count and (rows >= 0).all():
                return rows
            numbered = np.array_equal(own, np.arange(count))
            in_order = labels is None or numbered or np.array_equal(own, labels)
            if not (count == size and in_order):
                wrong = own[rows < 0] if (rows < 0).any() else own
                raise ValueError(
                    "Known's rows must each name one slice of its mode, but these do not: "
                    f"{checks.describe(wrong.tolist())}"
                )
        if count != size:
            raise ValueError(f"Known has {count} rows, but its mode has {size}")
        return np.arange(size)

    def _kept_scales(self, rank: int) -> NDArray[np.bool_]:
        return np.asarray(np.nan_to_num(self.values).any(axis=0))

    def _allows(self, factor: Array, order: Indices) -> bool:
        return False

    def _misfits(self, units: Array) -> tuple[Array, Array]:
        values, known = np.nan_to_num(self.values), ~np.isnan(self.values)
        sizes = np.linalg.norm(values, axis=0)
        inner, squares = units.T @ values, (units**2).T @ known
        scales = np.divide(inner, squares, np.ones(inner.shape), where=inner != 0)
        explained = np.divide(
            inner * scales, sizes**2, np.zeros(inner.shape), where=sizes > 0
        )
        return np.where(sizes > 0, 1 - explained, squares), scales


def _places(wanted: NDArray[Any], labels: NDArray[Any]) -> Indices:
    """Return the place of each wanted label; -1 if there is not exactly one."""
    kinds = {wanted.dtype.kind, labels.dtype.kind}
    if "f" in kinds and kinds <= set("iuf"):  # perhaps once float32
        wanted, labels = wanted.astype(np.float32), labels.astype(np.float32)
    places: dict[str, int] = {}
    for place, label in enumerate(labels.astype(str).tolist()):
        places[label] = -1 if label in places else place
    return np.array(
        [places.get(label, -1) for label in wanted.astype(str).tolist()], np.intp
    )
