"""A table with a column for each mode, and one for the value. A wide one has several."""

import math
from functools import partial
from typing import Any

import numpy as np

from npqn._core import machine
from npqn._core.arrays import Indices
from npqn._core.labeled import LabeledTensor, distinct_names
from npqn._io.errors import SKIP_ADVICE, FormatError, check_size
from npqn._io.layouts import columns
from npqn._io.request import Request
from npqn._io.tables.cells import Table
from npqn._io.tables.numbers import as_values, is_number
from npqn._io.tables.table_labels import (
    check_labels,
    levels,
    warn_of_spellings,
    warn_of_twins,
)


def tensor_in(table: Table, request: Request) -> LabeledTensor:
    if table.is_numbered():
        table = table.without_first_column()
    names, heading = table.header.cells, f"{table.place} {table.header.number}"
    modes, measures = columns.roles(table, request)

    count = len(measures)
    values, decimal = as_values(
        [row.cells[column] for row in table.rows for column in measures],
        lambda index: table.place_of(index // count, measures[index % count]),
        request.decimal,
        table.delimiter,
    )
    number, cells = table.rows[0]
    alone = (table.column(column).count(cells[column]) == 1 for column in modes)
    blank = np.isnan(values[:count]).all() and len(modes) > 1
    if blank and all(alone) and not any(map(is_number, cells)):
        raise FormatError(f"{table.place} {number}: these look like units; {SKIP_ADVICE}")
    labels, indices = [], []
    for column in modes:
        texts = table.column(column)
        check_labels(texts, partial(table.place_of, column=column), strict=False)
        along, index = levels(texts, decimal)
        labels.append(along)
        indices.append(index)
    shape = tuple(map(len, labels))
    whole = (*shape, count) if request.value_columns else shape
    check_size(heading, whole, None)
    _check_repeats(table, modes, indices)
    for column, along in zip(modes, labels, strict=True):
        warn_of_twins(f"{heading}, column {names[column]!r}", along)
        warn_of_spellings(
            f"{heading}, column {names[column]!r}", table.column(column), decimal
        )

    dims: list[str | None] = [names[column] for column in modes]
    if request.value_columns is not None:
        along, index = levels([names[column] for column in measures], decimal)
        if len(along) < count:
            raise FormatError(
                f"{heading}: two columns of values are named by the same number"
            )
        dims.append("variable" if "variable" not in dims else None)
        labels.append(along)
        indices = [
            *(each.repeat(count) for each in indices),
            np.tile(index, len(table.rows)),
        ]
    if 8 * math.prod(whole) > machine.memory():
        from scipy.sparse import coo_array  # slow to import

        present = ~np.isnan(values)
        places: Any = tuple(a[present] for a in indices)
        entries = coo_array((values[present], places), whole)
        return LabeledTensor(entries, distinct_names(dims), tuple(labels), listed=True)
    array = np.full(whole, np.nan)
    array[tuple(indices)] = values
    named = distinct_names(dims) if request.value_columns else tuple(map(str, dims))
    return LabeledTensor(array, named, tuple(labels))


def _check_repeats(table: Table, modes: list[int], indices: list[Indices]) -> None:
    places = indices[0]
    for index in indices[1:]:  # renumbered, so that they cannot overflow
        places = np.unique(places * (index.max() + 1) + index, return_inverse=True)[1]
    _, firsts, inverse = np.unique(places, return_index=True, return_inverse=True)
    if (repeats := np.flatnonzero(firsts[inverse] != np.arange(len(places)))).size:
        row, first = table.rows[repeats[0]], table.rows[firsts[inverse[repeats[0]]]]
        combination = ", ".join(f"{table.header.cells[n]}={row.cells[n]}" for n in modes)
        kind = table.place.rpartition(" ")[2]
        raise FormatError(
            f"{table.place} {row.number}: {combination} repeats {kind} {first.number}; "
            "each row needs labels of its own, in the --mode-columns"
        )
