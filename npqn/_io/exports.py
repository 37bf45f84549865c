"""Models for other programs: MATLAB, a workbook, and a folder of CSV files."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn import _extras
from npqn._io.stored import Stored

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384  # of a sheet
_SUMMARY = "relative_error", "status", "message", "n_iter", "seconds"


def write_matlab(path: Path, model: Stored) -> None:
    """For the Tensor Toolbox's ``ktensor(lambda, u)`` or ``ttensor(tensor(core), u)``."""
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
        "lambda" if model.kind == "cp" else "core": model.head,
        "u": cells(model.all_factors()),
        "dims": cells(model.names),
        "labels": cells(labels(model.along(mode)) for mode in range(model.order)),
        "relative_error": model.facts["relative_error"],
    }
    scipy.io.savemat(path, contents, appendmat=False, oned_as="column")


def _labels(model: Stored, mode: int, size: int) -> list[Any]:
    if (along := model.along(mode)) is None:
        return list(range(size))
    if along.dtype.kind not in "iuf":
        return list(map(str, along))
    # A spreadsheet's numbers are finite, and hold 15 digits.
    return [x if math.isfinite(x) and abs(x) < 1e15 else str(x) for x in along.tolist()]


def _tables(model: Stored) -> Iterator[tuple[str, list[list[Any]]]]:
    """Components are counted from 0, as they are in Python."""
    yield (
        "summary",
        [["model", model.kind], *([name, model.facts[name]] for name in _SUMMARY)],
    )
    if model.kind == "cp":
        yield (
            "weights",
            [["component", "weight"], *map(list, enumerate(model.head.tolist()))],
        )
    else:
        axes = [
            range(size) if mode in model.factors else _labels(model, mode, size)
            for mode, size in enumerate(model.head.shape)
        ]
        entries = zip(itertools.product(*axes), model.head.ravel().tolist(), strict=True)
        yield (
            "core",
            [[*model.names, "value"], *([*place, value] for place, value in entries)],
        )
    for mode, factor in model.factors.items():
        header = [model.names[mode], *(f"component {n}" for n in range(factor.shape[1]))]
        rows = zip(_labels(model, mode, len(factor)), factor.tolist(), strict=True)
        yield f"factor_{mode}", [header, *([label, *row] for label, row in rows)]


def write_workbook(path: Path, model: Stored) -> None:
    book = _extras.load("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in _tables(model):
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
    book.save(path)


def write_folder(path: Path, model: Stored) -> None:
    def inert(value: object) -> object:  # a spreadsheet would run it as a formula
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
        return f"'{value}" if risky else value

    path.mkdir()
    for name, rows in _tables(model):
        # Without the byte-order mark, Excel would take it for a legacy code page.
        with (path / f"{name}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows(map(inert, row) for row in rows)


def is_exported(name: str) -> bool:
    """Whether `write_folder` makes files of that name."""
    return re.fullmatch(r"(summary|weights|core|factor_[0-9]+)\.csv", name) is not None
