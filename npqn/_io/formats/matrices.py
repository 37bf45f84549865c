"""Files of one labelled matrix each, stacked as samples."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array, Indices
from npqn._io.errors import SKIP_ADVICE, FormatError, check_size
from npqn._io.labeled import LabeledTensor, distinct_names
from npqn._io.request import Request
from npqn._io.tables.cells import Table, read_table
from npqn._io.tables.numbers import as_values, is_number, is_value
from npqn._io.tables.samples import samples
from npqn._io.tables.table_labels import as_labels, check_labels, levels
from npqn._progress import progress_bar
from npqn._warnings import warn

# Labels of different files are suspect if they are this much closer than any file's own.
_JITTER = 0.1


class _Matrix(NamedTuple):
    path: Path
    corner: str
    numbered: bool  # whether the labels of its rows only count them
    #: Those of the rows and of the columns, with numbers in one notation.
    labels: tuple[list[str], list[str]]
    values: Array


def read(paths: list[Path], request: Request) -> LabeledTensor:
    files = samples(paths)
    with progress_bar(request.progress, "files", len(files)) as bar:
        matrices = []
        for path in files.values():
            try:
                matrices.append(_matrix(path, read_table(path, request), request.decimal))
            except FormatError as error:
                raise FormatError(
                    f"{error} (each file must hold one labelled matrix)"
                ) from error
            bar.update()
    matrices = _without_axes_in_values(matrices)
    (rows, tops), (columns, lefts) = _aligned(matrices, 0), _aligned(matrices, 1)
    check_size(paths[0], shape := (len(files), len(rows), len(columns)), 8)
    array = np.full(shape, np.nan)
    for sample, matrix, top, left in zip(array, matrices, tops, lefts, strict=True):
        sample[np.ix_(top, left)] = matrix.values
    corner = matrices[0].corner
    dims = distinct_names(
        ["sample", "row" if is_number(corner) else corner or "row", "column"]
    )
    return LabeledTensor(array, dims, (np.array(list(files)), rows, columns))


def _matrix(path: Path, table: Table, decimal: str | None) -> _Matrix:
    if table.is_numbered() and _has_labels_second(table):
        table = table.without_first_column()
    corner, *columns = table.header.cells
    if any(is_number(row.cells[0]) for row in table.rows):  # words alone are units or notes
        kept = [row for row in table.rows if is_number(row.cells[0]) or any(row.cells[1:])]
        table = table._replace(rows=kept)
    rows, heading = table.column(0), f"{table.place} {table.header.number}"
    if not columns:
        raise FormatError(f"{heading}: a matrix needs a column of labels and one of values")

    def place(index: int) -> str:
        row, column = divmod(index, len(columns))
        return f"{table.place} {table.rows[row].number}, column {columns[column]!r}"

    texts = [cell for row in table.rows for cell in row.cells[1:]]
    values, decimal = as_values(texts, place, decimal, table.delimiter)
    check_labels(rows, lambda row: f"{table.place} {table.rows[row].number}", strict=True)
    check_labels(columns, lambda column: f"{heading}, column {column + 2}", strict=True)
    labels = as_labels(rows, decimal), as_labels(columns, decimal)
    # Some instruments put a zero in the corner.
    if is_number(corner) and (corner.strip("0.,") or not all(map(_is_axis, labels))):
        raise FormatError(
            f"{heading}: the first row and column must be labels, but look like values"
        )
    named = _texts(labels[0]), _texts(labels[1])
    return _Matrix(path, corner, table.is_numbered(), named, values.reshape(len(rows), -1))


def _has_labels_second(table: Table) -> bool:
    """Whether the second column holds words, or is the only one headed by a word."""
    names = table.header.cells[1:]
    if len(names) < 2:
        return False
    headed = not is_number(names[0]) and all(map(is_number, names[1:]))
    return headed or _are_words(table.column(1))


def _are_words(texts: list[str]) -> bool:
    return not any(map(is_value, texts))


def _texts(labels: NDArray[Any]) -> list[str]:
    return list(map(str, labels.tolist()))


def _is_axis(labels: NDArray[Any]) -> bool:
    if labels.dtype.kind == "U":
        return True
    return bool(abs(np.sign(np.diff(labels)).sum()) == len(labels) - 1)


def _is_shared_axis(lines: list[Array]) -> bool:
    """Whether some numbers from each file run one way, and are mostly the first file's."""
    return all(
        len(line) > 2 and _is_axis(line) and np.isin(line, lines[0]).mean() > 0.5
        for line in lines
    )


def _without_axes_in_values(matrices: list[_Matrix]) -> list[_Matrix]:
    """Labels lie among the values if the rows are numbered, or a title took their place."""
    first = matrices[0]
    if all(np.array_equal(each.values, first.values, equal_nan=True) for each in matrices):
        return matrices  # which tell nothing of what varies
    numbered = all(each.numbered and each.values.shape[1] > 1 for each in matrices)
    if numbered and _is_shared_axis([each.values[:, 0] for each in matrices]):
        return [
            each._replace(
                corner=each.labels[1][0],
                labels=(_texts(each.values[:, 0]), each.labels[1][1:]),
                values=each.values[:, 1:],
            )
            for each in matrices
        ]
    if _are_words(first.labels[1]) and _is_shared_axis([m.values[0] for m in matrices]):
        raise FormatError(
            f"{first.path}: the row {first.labels[0][0]!r} is alike in all files, and "
            f"looks like the labels of the columns; {SKIP_ADVICE}"
        )
    return matrices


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
    if labels.dtype.kind != "U" and any(len(place) < len(labels) for place in places):
        _check_mismatch(matrices[0].path, kind, labels, places)
    return labels, places


def _check_mismatch(
    path: Path, kind: str, labels: NDArray[Any], places: list[Indices]
) -> None:
    """Numbers that differ between files may be no labels, or one axis measured twice."""
    own = [labels[place] for place in places]
    most = max(map(len, places))
    if len(labels) > most and not any(map(_is_axis, own)):
        raise FormatError(
            f"{path}: the {kind} labels differ from file to file and are in no order, so "
            "they look like values; the first row and column must be labels"
        )
    steps = np.diff(labels)
    spacing = min(np.diff(np.sort(each)).min(initial=steps.max()) for each in own)
    if steps.min() < _JITTER * spacing:
        near = labels[steps.argmin() :][:2]
        warn(
            f"{path} and the other files differ slightly in their {kind} labels, such as "
            f"{near[0]} and {near[1]}. Each is a slice of its own, with gaps: round them."
        )
