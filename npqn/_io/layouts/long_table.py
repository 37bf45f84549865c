"""A table with a column for each mode, and one for the value. A wide one has several."""

from functools import partial

import numpy as np

from npqn._arrays import Indices
from npqn._io.errors import SKIP_ADVICE, FormatError, check_size
from npqn._io.labeled import LabeledTensor, distinct_names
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
    check_size(heading, (*shape, count) if request.value_columns else shape, 8)
    places = np.ravel_multi_index(indices, shape)
    _check_repeats(table, modes, places)
    for column, along in zip(modes, labels, strict=True):
        warn_of_twins(f"{heading}, column {names[column]!r}", along)
        warn_of_spellings(
            f"{heading}, column {names[column]!r}", table.column(column), decimal
        )

    array = np.full((*shape, count), np.nan)
    dims = [names[column] for column in modes]
    if request.value_columns is None:
        array.reshape(-1)[places] = values
        return LabeledTensor(array.reshape(shape), tuple(dims), tuple(labels))
    along, index = levels([names[column] for column in measures], decimal)
    if len(along) < count:
        raise FormatError(f"{heading}: two columns of values are named by the same number")
    array.reshape(-1, count)[np.ix_(places, index)] = values.reshape(-1, count)
    last = "variable" if "variable" not in dims else None
    return LabeledTensor(array, distinct_names([*dims, last]), (*labels, along))


def _check_repeats(table: Table, modes: list[int], places: Indices) -> None:
    _, firsts, inverse = np.unique(places, return_index=True, return_inverse=True)
    if (repeats := np.flatnonzero(firsts[inverse] != np.arange(len(places)))).size:
        row, first = table.rows[repeats[0]], table.rows[firsts[inverse[repeats[0]]]]
        combination = ", ".join(f"{table.header.cells[n]}={row.cells[n]}" for n in modes)
        kind = table.place.rpartition(" ")[2]
        raise FormatError(
            f"{table.place} {row.number}: {combination} repeats {kind} {first.number}; "
            "each row needs labels of its own, in the --mode-columns"
        )
