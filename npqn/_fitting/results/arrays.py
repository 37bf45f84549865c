"""A model lists its arrays, and its shape, files, exports and pictures follow from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn._core.labeled import Dims, Labels, labels_along, names

_IN_TOOLBOX = {"weights": "lambda", "factors": "u"}


class Variable(NamedTuple):
    """One array of a model, and what its axes mean."""

    values: Array
    #: Each is the number of a mode of the data, or the name of a set of components.
    axes: tuple[int | str, ...]
    #: That of its table, which has a row for each entry. A factor has none: its table
    #: is the matrix.
    heading: tuple[str, ...] | None = None
    #: The names of a matrix's columns, if they are no components.
    columns: tuple[str, ...] | None = None
    #: It gives the labels of a matrix's rows, under their headings, if those are no mode.
    rows: Callable[[], dict[str, NDArray[Any]]] | None = None


class Curve(NamedTuple):
    """The lines that a picture draws for one mode."""

    labels: NDArray[Any] | None
    values: Array  # a column for each component


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ArrayModel(ABC):
    """A model as labelled arrays, without the run that fitted it."""

    #: The fields that it unpacks and indexes as.
    _parts: ClassVar[tuple[str, ...]]

    factors: list[Array]
    dims: Dims
    labels: Labels

    @abstractmethod
    def _variables(self) -> dict[str, Variable]:
        """Return the arrays by their names in files: "factor_N", or that of a field."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""
        sizes = {
            axis: size
            for each in self._variables().values()
            for axis, size in zip(each.axes, each.values.shape, strict=True)
            if isinstance(axis, int)
        }
        return tuple(sizes[mode] for mode in range(len(sizes)))

    @property
    def _names(self) -> tuple[str, ...]:
        """The name of each mode, even if the data had none."""
        return names(self.dims, len(self.shape))

    def _along(self, mode: int) -> NDArray[Any] | None:
        """Return the labels of a mode, if it has any."""
        return labels_along(self.labels, mode)

    def _loadings(self) -> dict[int, Array]:
        """Return, by mode, the factors that have a row for each slice of the data."""
        return {
            each.axes[0]: each.values
            for each in self._variables().values()
            if each.heading is None and isinstance(each.axes[0], int)
        }

    def _curves(self) -> dict[int, list[Curve]]:
        """Return what a picture shows of each mode."""
        return {n: [Curve(self._along(n), a)] for n, a in self._loadings().items()}

    def _facts(self) -> dict[str, Any]:
        """Return what a file needs besides the arrays, as JSON can hold it."""
        parted = (name.partition("factor_") for name in self._variables())
        return {"modes": [int(mode) for _, found, mode in parted if found]}

    @classmethod
    def _members(
        cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the fields that saved `_facts` and `_variables` stand for."""
        fields = {name: arrays[name] for name in cls._parts if name != "factors"}
        return fields | {"factors": [arrays[f"factor_{n}"] for n in facts["modes"]]}

    def _check_arrays(self) -> None:
        """Refuse arrays that a damaged file has left unusable."""
        sizes: dict[int | str, int] = {}
        for name, (values, axes, *_) in self._variables().items():
            if values.dtype.kind != "f" or not np.isfinite(values).all():
                raise ValueError(f"its array {name} is not finite numbers")
            pairs = zip(axes, values.shape, strict=False)
            if len(axes) != values.ndim or any(sizes.setdefault(*p) != p[1] for p in pairs):
                raise ValueError("the shapes of its arrays do not fit together")

    def _summary(self) -> dict[str, Any]:
        """Return what the command line's JSON tells of the model itself."""
        return self._facts()

    def _toolbox(self) -> dict[str, Array | list[Array]]:
        """Return the arguments of the model's constructor in MATLAB's Tensor Toolbox."""
        return {_IN_TOOLBOX.get(name, name): getattr(self, name) for name in self._parts}

    def __iter__(self) -> Iterator[Any]:
        return (getattr(self, name) for name in self._parts)

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]

    def __len__(self) -> int:
        return len(self._parts)
