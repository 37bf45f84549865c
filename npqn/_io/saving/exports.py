"""Models for other programs: MATLAB, a workbook, and a folder of CSV files."""

import csv
import io
import itertools
import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import extras
from npqn._fitting.results.arrays import Variable
from npqn._fitting.results.base import Decomposition
from npqn._io.saving.provenance import add_checksums

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384  # of a sheet
# Where a spreadsheet could see a formula begin. It may part the cells at other marks than
# ours, and then it does not heed our quotation marks.
_FORMULA = re.compile(r"""^(?= *[=+@\t\r-])|(?<=[;\t\r\n])(?=[ "]*[=+@-])""")


def write_matlab(path: Path, model: Decomposition) -> None:
    """Write the arguments of the Tensor Toolbox's ``ktensor`` or ``ttensor``."""
    import scipy.io  # slow to import

    def cells(items: Iterable[Any]) -> NDArray[Any]:
        array = np.empty(len(listed := list(items)), object)
        for index, item in enumerate(listed):
            array[index] = item
        return array

    def labels(along: NDArray[Any] | None) -> NDArray[Any]:
        if along is None or along.dtype.kind in "iuf":
            return np.empty((0, 0)) if along is None else along
        return cells(map(str, along))

    contents = {
        **{
            name: cells(value) if isinstance(value, list) else value
            for name, value in model._toolbox().items()
        },
        **{name: _for_matlab(each) for name, each in model._derived().items()},
        "dims": cells(model._names),
        "labels": cells(labels(model._along(mode)) for mode in range(len(model.shape))),
        "relative_error": model.relative_error,
    }
    if model.metadata:  # as pairs, since a name need not be one that a struct allows
        contents["metadata"] = cells(
            cells(x for name, a in own.items() for x in (name, labels(a))).reshape(-1, 2)
            for own in model.metadata
        )
    scipy.io.savemat(path, contents, appendmat=False, oned_as="column")


def _for_matlab(variable: Variable) -> Any:
    """Return the values; as a struct, if their columns have names."""
    values, columns = variable.values, variable.columns
    return dict(zip(columns, values.T, strict=True)) if columns else values


def _labels(model: Decomposition, axis: int | str, size: int) -> list[Any]:
    if isinstance(axis, str) or (along := model._along(axis)) is None:
        return list(range(size))
    return as_cells(along)


def as_cells(labels: NDArray[Any]) -> list[Any]:
    if labels.dtype.kind not in "iuf":
        return list(map(str, labels))
    # A spreadsheet's numbers are finite, and hold 15 digits.
    return [x if math.isfinite(x) and abs(x) < 1e15 else str(x) for x in labels.tolist()]


def _tables(model: Decomposition) -> Iterator[tuple[str, list[list[Any]]]]:
    """Yield each table's name and rows. Components are counted from 0, as in Python."""
    yield (
        "summary",
        [
            ["model", model._kind],
            ["relative_error", model.relative_error],
            ["status", str(model.status)],
            ["message", model.message],
            ["n_iter", model.n_iter],
            ["seconds", model.seconds],
            ["objective", *as_cells(np.array([model.objective]))],
            ["call", model._call or ""],
        ],
    )
    for name, variable in (model._variables() | model._derived()).items():
        values, axes, heading, columns, rows = variable
        labels = [_labels(model, *each) for each in zip(axes, values.shape, strict=True)]
        if heading is None:
            index = {
                axes[0] if isinstance(axes[0], str) else model._names[axes[0]]: labels[0]
            }
            index = (
                {title: as_cells(along) for title, along in rows().items()}
                if rows
                else index
            )
            kind = "basis" if axes[1] == "basis" else "component"
            header = [*index, *(columns or (f"{kind} {n}" for n in labels[1]))]
            lines = zip(*index.values(), values.tolist(), strict=True)
            yield name, [header, *([*own, *line] for *own, line in lines)]
        else:
            entries = zip(itertools.product(*labels), values.ravel().tolist(), strict=True)
            yield name, [list(heading), *([*place, value] for place, value in entries)]
    for mode, own in enumerate(model.metadata or ()):
        if own:
            cells = list(map(as_cells, own.values()))
            slices = zip(_labels(model, mode, len(cells[0])), *cells, strict=True)
            yield f"metadata_{mode}", [[model._names[mode], *own], *map(list, slices)]


def write_workbook(path: Path, model: Decomposition) -> None:
    write_sheets(path, _tables(model))


def write_sheets(path: Path, tables: Iterable[tuple[str, list[list[Any]]]]) -> None:
    book = extras.load("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in tables:
        if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
            raise ValueError(
                f"the table {name} is too large for a sheet: save to a folder instead"
            )
        sheet = book.create_sheet(name)
        for top, row in enumerate(rows, 1):
            for left, value in enumerate(row, 1):
                if isinstance(value, str):  # which stays text, even if it begins with "="
                    writable = re.sub("[\0-\b\v\f\x0e-\x1f\ufffe\uffff]", "\ufffd", value)
                    sheet.cell(top, left, writable).data_type = "s"
                else:
                    sheet.cell(top, left, value)
    _save_book(path, book)


def _save_book(path: Path, book: Any) -> None:
    """Save a workbook without temporary files.

    `book.save` makes one for each sheet. If a disk is full it leaves them and the archive
    open, and each prints a traceback when it is collected.
    """
    sheet_writer = extras.load("openpyxl.worksheet._writer").WorksheetWriter

    def write_worksheet(sheet: Any) -> None:
        xml = sheet_writer(sheet, io.BytesIO())
        xml.write()
        archive.writestr(sheet.path[1:], xml.read())
        writer.manifest.append(sheet)

    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        writer = extras.load("openpyxl.writer.excel").ExcelWriter(book, archive)
        writer.write_worksheet = write_worksheet
        writer.write_data()


def write_folder(path: Path, model: Decomposition) -> None:
    path.mkdir()
    for name, rows in _tables(model):
        write_csv(path / f"{name}.csv", rows)
    add_checksums(path)


def write_csv(path: Path, rows: list[list[Any]]) -> None:
    def inert(value: object) -> object:
        return _FORMULA.sub("'", value) if isinstance(value, str) else value

    # Without the byte-order mark, Excel would take it for a legacy code page.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(map(inert, row) for row in rows)
