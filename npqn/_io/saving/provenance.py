"""Telling the files of an earlier export from the user's own, which must not be lost.

An export's `summary.csv` ends with the checksum of each of its files. The first two
releases wrote none, so their files are recognized by what they hold.
"""

import csv
import hashlib
import io
import re
from codecs import BOM_UTF8
from pathlib import Path

_SUMMARY = "summary.csv"
_CHECKSUM = re.compile(rb"^sha256 (.+),([0-9a-f]{64})\r\n", re.MULTILINE)

# What the releases without checksums wrote. Nothing is ever added to these.
_FIRST_FACTS = "model", "relative_error", "status", "message", "n_iter", "seconds"
_SECOND_FACTS = *_FIRST_FACTS, "objective", "call"
_RELEASED_TABLES: dict[tuple[tuple[str, ...], str], str] = {
    (_FIRST_FACTS, "cp"): "weights|factor_[0-9]+",
    (_FIRST_FACTS, "tucker"): "core|factor_[0-9]+",
    (_SECOND_FACTS, "cp"): "weights|factor_[0-9]+|peak_scores|samples",
    (_SECOND_FACTS, "tucker"): "core|factor_[0-9]+",
    (_SECOND_FACTS, "parafac2"): (
        "weights|factor_[012]|peak_scores|samples|projections|profiles"
    ),
}


def add_checksums(folder: Path) -> None:
    """Append a row for each file to the summary. Its own row covers all that is above."""
    summary = folder / _SUMMARY
    for path in [*sorted(set(folder.iterdir()) - {summary}), summary]:
        row = f"sha256 {path.name},{_checksum(path)}\r\n"
        with summary.open("ab") as file:
            file.write(row.encode())


def foreign_files(folder: Path) -> list[str]:
    """Return the names of all that is not, or no longer, as an export wrote it."""
    paths = sorted(folder.iterdir())
    files = {path.name: path for path in paths if path.is_file() and not path.is_symlink()}
    exported: set[str] = set()
    if _SUMMARY in files:
        exported = _with_checksums(files) or _released(files)
    return [path.name for path in paths if path.name not in exported]


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _with_checksums(files: dict[str, Path]) -> set[str]:
    """Return the names of the files that match their checksums."""
    summary, matching = files[_SUMMARY].read_bytes(), set()
    for row in _CHECKSUM.finditer(summary):
        name, checksum = (part.decode(errors="replace") for part in row.groups())
        if name == _SUMMARY:
            above = hashlib.sha256(summary[: row.start()]).hexdigest()
            if above == checksum and row.end() == len(summary):
                matching.add(name)
        elif name in files and _checksum(files[name]) == checksum:
            matching.add(name)
    return matching


def _released(files: dict[str, Path]) -> set[str]:
    """Return the names of the tables that a release wrote beside this summary."""
    summary = _rows(files[_SUMMARY])
    if not summary or len(summary[0]) != 2:
        return set()
    tables = _RELEASED_TABLES.get((tuple(name for name, _ in summary), summary[0][1]))
    if tables is None:
        return set()
    found, modes = {_SUMMARY}, set()
    for name, path in files.items():
        rows = _rows(path) if re.fullmatch(rf"({tables})\.csv", name) else []
        if not _is_released_table(path.stem, rows):
            continue
        if name.startswith("factor_"):
            if rows[0][0] in modes and summary[0][1] != "parafac2":
                continue  # a copy of another factor
            modes.add(rows[0][0])
        found.add(name)
    return found


def _rows(path: Path) -> list[list[str]]:
    """Return the rows of a table, or none unless it is written exactly as ours are."""
    content, again = path.read_bytes(), io.StringIO()
    try:
        rows = list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))
    except (UnicodeError, csv.Error):
        return []
    csv.writer(again).writerows(rows)
    same = content == BOM_UTF8 + again.getvalue().encode()
    return rows if same and len(set(map(len, rows))) == 1 else []


def _is_released_table(name: str, rows: list[list[str]]) -> bool:
    """Return whether it has that table's headings, and Python's floats below them."""
    if len(rows) < 2:
        return False
    header, *body = rows
    if name == "core":
        labels, headings = len(header) - 1, ["value"]
    elif name == "weights":
        labels, headings = 1, ["weight"]
    elif name == "samples":
        labels, headings = 1, ["leverage", "residual"][: len(header) - 1]
    else:
        labels = 2 if name in ("projections", "profiles") else 1
        word = "basis" if name == "projections" else "component"
        headings = [f"{word} {n}" for n in range(len(header) - labels)]
    if not headings or header[labels:] != headings:
        return False
    try:
        return all(repr(float(cell)) == cell for row in body for cell in row[labels:])
    except ValueError:
        return False
