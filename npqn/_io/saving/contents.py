"""A fitted model as the writers see it, whatever its kind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn._core.labeled import Dims, Labels, Metadata, names


class Variable(NamedTuple):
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


@dataclass(frozen=True, eq=False)
class Contents:
    kind: str
    order: int
    dims: Dims
    labels: Labels
    metadata: Metadata
    #: The arrays of the model.
    variables: dict[str, Variable]
    #: The other members: what JSON can hold, and the arrays that tell of the run and of
    #: the preparation.
    facts: dict[str, Any]
    vectors: dict[str, Array]
    #: The arguments of its constructor in MATLAB's Tensor Toolbox.
    toolbox: Callable[[], dict[str, Array | list[Array]]]
    #: Matrices that follow from it, for exports.
    derived: Callable[[], dict[str, Variable]]

    @property
    def names(self) -> tuple[str, ...]:
        return names(self.dims, self.order)

    @property
    def factors(self) -> dict[int, Array]:
        """By mode."""
        return {
            int(variable.axes[0]): variable.values
            for variable in self.variables.values()
            if variable.heading is None and isinstance(variable.axes[0], int)
        }

    def along(self, mode: int) -> NDArray[Any] | None:
        return self.labels[mode] if self.labels else None
