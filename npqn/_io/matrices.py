"""Files of one labelled matrix each, stacked as samples."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array, Indices
from npqn._io.cells import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, Table, read_table
from npqn._io.errors import FormatError, check_size
from npqn._io.labeled import LabeledTensor, distinct_names
from npqn._io.numbers import as_values, is_number
from npqn._io.request import Request
from npqn._io.table_labels import as_labels, check_labels, levels
from npqn._progress import progress_bar

_SUFFIXES = *TEXT_SUFFIXES, *WORKBOOK_SUFFIXES


class _Matrix(NamedTuple):
    path: Path
    corner: str
    #: Those of the rows and of the columns, with numbers in one notation.
    labels: tuple[list[str], list[str]]
    values: Array


def read(paths: list[Path], request: Request) -> LabeledTensor:
    files = _files(paths)
    with progress_bar(request.progress, "files", len(files)) as bar:
        matrices = []
        for path in files:
            try:
                matrices.append(_matrix(path, read_table(path, request), request.decimal))
            except FormatError as error:
                raise FormatError(
                    f"{error} (each file must hold one labelled matrix)"
                ) from error
            bar.update()
    (rows, tops), (columns, lefts) = _aligned(matrices, 0), _aligned(matrices, 1)
    check_size(paths[0], shape := (len(files), len(rows), len(columns)), 8)
    array = np.full(shape, np.nan)
    for sample, matrix, top, left in zip(array, matrices, tops, lefts, strict=True):
        sample[np.ix_(top, left)] = matrix.values
    corner = matrices[0].corner
    dims = distinct_names(
        ["sample", "row" if is_number(corner) else corner or "row", "column"]
    )
    stems = [path.stem for path in files]
    samples = stems if len(set(stems)) == len(stems) else list(map(str, files))
    return LabeledTensor(array, dims, (np.array(samples), rows, columns))


def _files(paths: list[Path]) -> list[Path]:
    if len(paths) == 1:
        # Systems and spreadsheets leave hidden files and locks beside the real ones.
        others = ".", "~$", "readme"
        shown = (
            path for path in paths[0].iterdir() if not path.name.lower().startswith(others)
        )
        if not (found := [path for path in shown if path.name.lower().endswith(_SUFFIXES)]):
            raise FormatError(
                f"{paths[0]}: the folder has no file ending in {', '.join(_SUFFIXES)}"
            )
        paths = found
    for path in paths:
        if not path.name.lower().endswith(_SUFFIXES):
            raise FormatError(
                f"{path}: only files ending in {', '.join(_SUFFIXES)} can be stacked"
            )

    def natural(path: Path) -> tuple[list[Any], Path]:
        parts = re.split(r"([0-9]+)", str(path.with_suffix("")).casefold())
        return [int(part) if n % 2 else part for n, part in enumerate(parts)], path

    return sorted(paths, key=natural)


def _matrix(path: Path, table: Table, decimal: str | None) -> _Matrix:
    corner, *columns = table.header.cells
    if any(is_number(row.cells[0]) for row in table.rows):  # words alone are units or notes
        kept = [row for row in table.rows if is_number(row.cells[0]) or any(row.cells[1:])]
        table = table._replace(rows=kept)
    rows, heading = (
        [row.cells[0] for row in table.rows],
        f"{table.place} {table.header.number}",
    )
    if not columns:
        raise FormatError(f"{heading}: a matrix needs a column of labels and one of values")

    def place(index: int) -> str:
        row, column = divmod(index, len(columns))
        return f"{table.place} {table.rows[row].number}, column {columns[column]!r}"

    texts = [cell for row in table.rows for cell in row.cells[1:]]
    values, decimal = as_values(texts, place, decimal, table.semicolons)
    check_labels(rows, lambda row: f"{table.place} {table.rows[row].number}", strict=True)
    check_labels(columns, lambda column: f"{heading}, column {column + 2}", strict=True)
    labels = as_labels(rows, decimal), as_labels(columns, decimal)
    # Some instruments put a zero in the corner.
    if is_number(corner) and (corner.strip("0.,") or not all(map(_is_axis, labels))):
        raise FormatError(
            f"{heading}: the first row and column must be labels, but look like values"
        )
    named = [list(map(str, along.tolist())) for along in labels]
    return _Matrix(path, corner, (named[0], named[1]), values.reshape(len(rows), -1))


def _is_axis(labels: NDArray[Any]) -> bool:
    return (
        labels.dtype.kind == "U" or abs(np.sign(np.diff(labels)).sum()) == len(labels) - 1
    )


def _aligned(matrices: list[_Matrix], axis: int) -> tuple[NDArray[Any], list[Indices]]:
    """The labels of all files along an axis, and where each file's are among them."""
    labels, index = levels([text for each in matrices for text in each.labels[axis]], ".")
    places = np.split(index, np.cumsum([len(each.labels[axis]) for each in matrices])[:-1])
    kind = ("row", "column")[axis]
    for matrix, place in zip(matrices, places, strict=True):
        if (counts := np.bincount(place)).max() > 1:
            raise FormatError(
                f"{matrix.path}: the {kind} label {labels[counts.argmax()]} is repeated"
            )
        if not np.isin(place, places[0]).any():
            raise FormatError(
                f"{matrix.path}: none of its {kind} labels, such as {labels[place[0]]}, "
                f"is one of {matrices[0].path.name}'s, such as {labels[places[0][0]]}"
            )
    return labels, places
