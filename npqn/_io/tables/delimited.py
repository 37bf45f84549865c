"""The cells of delimited text, whatever its delimiter."""

import _csv
import csv
import io
import itertools
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from npqn._io.errors import FormatError
from npqn._io.tables.numbers import is_value

_DELIMITERS = "\t;,|"  # in order of preference
_SAMPLE = 200  # lines that show the delimiter


def split(path: Path, content: str) -> tuple[list[tuple[int, list[str]]], str]:
    """The cells of each row, with the number of its first line; and the delimiter."""
    if "\0" in content:
        line = 1 + content.count("\n", 0, content.index("\0"))
        raise FormatError(
            f"{path}, line {line}: it holds a zero byte, so it is no intact text"
        )
    sample = list(itertools.islice(filter(str.strip, io.StringIO(content)), _SAMPLE))
    shares = {delimiter: _regularity(sample, delimiter) for delimiter in _DELIMITERS + " "}
    # Spaces part the cells only if nothing else does, as they may be strewn beside that.
    delimiter = max(_DELIMITERS, key=shares.__getitem__)
    if shares[delimiter] < 0.5 < shares[" "] or shares[delimiter] == 0:
        delimiter = next(
            (each for each in _DELIMITERS if _parts_numbers(sample, each)), " "
        )

    reader, rows, first = _reader(io.StringIO(content), delimiter), [], 1
    try:
        for cells in reader:
            broken = (cell for cell in cells if "\n" in cell)
            if reader.line_num > first and "".join(broken).count(delimiter) > 1:
                raise csv.Error("a quotation mark is not closed")
            rows.append((first, cells))
            first = reader.line_num + 1
    except csv.Error as error:
        raise FormatError(f"{path}, line {first}: {error}") from error
    return rows, delimiter


def _reader(lines: Iterable[str], delimiter: str) -> "_csv.Reader":
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _regularity(sample: list[str], delimiter: str) -> float:
    """The share of lines that it cuts into the usual number of cells, above one."""
    try:
        widths = Counter(map(len, _reader(sample, delimiter)))
    except csv.Error:
        return 0
    usual = max((count for width, count in widths.items() if width > 1), default=0)
    return usual / max(widths.total(), 1)


def _parts_numbers(sample: list[str], delimiter: str) -> bool:
    """Whether there is a table by it, even if a log of many more lines follows."""
    lines = (line.strip().rstrip(delimiter).split(delimiter) for line in sample)
    plain = (cells for cells in lines if len(cells) > 3 and " " not in "".join(cells))
    return sum(all(map(is_value, cells)) for cells in plain) > 2
