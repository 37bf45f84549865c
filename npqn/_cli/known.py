"""A table of known values, for the command line."""

from pathlib import Path

import npqn
from npqn._io.errors import FormatError
from npqn._io.request import Request
from npqn._io.tables.cells import table_in
from npqn._io.tables.numbers import as_values
from npqn._io.tables.sheets import read_sheets
from npqn._io.tables.table_labels import as_labels


def read_known(path: Path) -> npqn.LabeledTensor:
    """Read a header, and rows of a label and a cell for each component.

    Unlike data, such a table may have one row, or a column in which nothing is known.
    """
    if path.suffix.lower() in (".npy", ".npz", ".mat"):
        return npqn.read(path)
    sheet, *others = read_sheets(path, Request())
    if others:
        raise FormatError(f"{path}: a workbook of known values must have only one sheet")
    table = table_in(sheet)
    width = len(table.header.cells) - 1
    cells = [cell for row in table.rows for cell in row.cells[1:]]
    if not cells:
        raise FormatError(
            f"{path}: it needs a column of labels, and one for each component"
        )
    values, decimal = as_values(
        cells, lambda n: table.place_of(n // width, 1 + n % width), None, table.delimiter
    )
    labels = as_labels(table.column(0), decimal)
    return npqn.LabeledTensor(values.reshape(-1, width), None, (labels, None))
