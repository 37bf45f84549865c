"""Which columns of a long or wide table are modes, and which hold the values."""

import math
from collections import Counter
from functools import partial

from npqn._core.warning import warn
from npqn._io.errors import MOST_MODES, FormatError, listed
from npqn._io.request import Request
from npqn._io.tables.cells import Table
from npqn._io.tables.numbers import MISSING, is_number, is_value
from npqn._io.tables.table_labels import check_labels


def _advice(table: Table) -> str:
    """For a table whose columns were misjudged."""
    names = table.header.cells

    def identify(columns: list[int]) -> bool:
        return len(set(zip(*map(table.column, columns), strict=True))) == len(table.rows)

    for count in range(1, min(len(names) - 1, MOST_MODES)):
        if identify(keys := list(range(count))) and all(names[:count]):
            for column in range(count - 2, 0, -1):
                fewer = [n for n in keys if n != column]
                keys = fewer if identify(fewer) else keys
            return (
                "name the columns; for a wide table perhaps with --mode-columns "
                f"{','.join(names[n] for n in keys)} --value-columns rest"
            )
    return "name the columns with --mode-columns, and --value-column or --value-columns"


def roles(table: Table, request: Request) -> tuple[list[int], list[int]]:
    """The columns of the modes, and those of the values."""
    names, place = table.header.cells, f"{table.place} {table.header.number}"
    counts, numbers = Counter(names), {name: n for n, name in enumerate(names)}

    def find(name: str) -> int:
        if name.strip() not in counts:
            name = next((n for n in names if n.casefold() == name.strip().casefold()), name)
        if (count := counts[name.strip()]) != 1:
            raise FormatError(
                f"{place}: {count} columns are called {name!r}; there are "
                + listed(list(map(repr, names)), 40)
            )
        return numbers[name.strip()]

    modes = list(map(find, request.mode_columns or ()))
    others = sorted(set(range(len(names))) - set(modes))
    if request.value_columns == "rest":
        values = [find(names[n]) for n in others if names[n] and _holds_numbers(table, n)]
    elif request.value_columns or request.value_column is not None:
        values = list(map(find, request.value_columns or [request.value_column or ""]))
    else:
        values = others[-1:]
        _check_default(table, values, others[:-1] if modes else [])
    if request.mode_columns is None:
        if not names[0]:
            raise FormatError(f"{place}: the first column has no name: {_advice(table)}")
        if len(modes := sorted(set(others) - set(values))) > MOST_MODES:
            raise FormatError(
                f"{place}: it has {len(modes)} modes, and the limit is {MOST_MODES}: "
                + _advice(table)
            )
        modes = _independent(table, [find(names[n]) for n in modes], _least(request))
    if (
        len(modes) < _least(request)
        or not values
        or len({*modes, *values}) < len(modes + values)
    ):
        raise FormatError(
            f"{place}: a table needs {('one', 'two')[_least(request) - 1]} or more columns "
            f"for modes and others for values, but has {[names[n] for n in modes]} and "
            f"[{listed([repr(names[n]) for n in values])}]"
        )
    return modes, values


def _surplus(table: Table, modes: list[int]) -> int | None:
    """A column that numbers the rows, or one after columns that already fill a grid."""
    count, columns = len(table.rows), list(map(table.column, modes))
    shape = [len(set(column)) for column in columns]
    for mode, size in enumerate(shape):
        if size == count > 2 and len(modes) > 1:
            return modes[mode]
        filled = (
            mode >= 2 and size > 1 and 2 < count <= math.prod(shape[:mode]) <= 2 * count
        )
        if filled and len(set(zip(*columns[:mode], strict=True))) == count:
            return modes[mode]
    return None


def _least(request: Request) -> int:
    """Of modes. A wide table's columns make another."""
    return 2 if request.value_columns is None else 1


def _holds_numbers(table: Table, column: int) -> bool:
    """A few words among them do not count, so that they are refused rather than lost."""
    texts = list(filter(None, table.column(column)))
    given = [text for text in texts if text.lower() not in MISSING]
    return bool(texts) and 2 * sum(map(is_number, given)) >= len(given)


def _check_default(table: Table, values: list[int], unused: list[int]) -> None:
    """Of taking the last column that is no mode."""
    names, place = table.header.cells, f"{table.place} {table.header.number}"
    for column in values:
        if not _names_values(table, column):
            raise FormatError(
                f"{place}: a long table needs a header for each column, but "
                f"{names[column]!r} is no name for its values. If that is the header, "
                + _advice(table)
            )
        if not any(map(is_number, table.column(column))):
            raise FormatError(
                f"{place}, column {names[column]!r}: this column holds no numbers: name "
                "the columns with --value-column and --mode-columns"
            )
        if lost := [
            repr(names[n]) for n in unused if names[n] and _holds_numbers(table, n)
        ]:
            warn(
                f"{place}: only the column {names[column]!r} is read, and not "
                f"{listed(lost)}. Name several with value_columns (--value-columns), or "
                "one with value_column."
            )


def _names_values(table: Table, column: int) -> bool:
    """Whether a column's first cell is a name, rather than a value or a matrix's label."""
    *others, name = table.header.cells[: column + 1]
    if name == "0" and not any(map(is_number, others)):  # pandas's for a nameless Series
        return any(map(is_number, table.rows[0].cells[:column]))
    return not is_value(name)


def _independent(table: Table, modes: list[int], least: int) -> list[int]:
    """Without those that follow from another, as a donor's status does from the donor."""
    columns = {mode: table.column(mode) for mode in modes}
    sizes = {mode: len(set(column)) for mode, column in columns.items()}
    # Labels that hardly recur would seem to decide anything.
    deciding = [mode for mode in modes if 2 * sizes[mode] <= len(table.rows)]
    kept, names, causes = list(modes), table.header.cells, {}
    for mode in sorted(modes, key=lambda n: (sizes[n], -n)):
        for other in sorted(
            set(deciding) & set(kept) - {mode}, key=lambda n: (-sizes[n], n)
        ):
            if (
                len(kept) > least
                and 1 < sizes[mode] <= sizes[other]
                and _follows(columns[mode], columns[other])
            ):
                kept.remove(mode)
                causes[names[mode]] = names[other]
                break
    if (odd := _surplus(table, kept)) is not None:
        for mode in kept[: kept.index(odd)]:  # damage there would be the true cause
            check_labels(columns[mode], partial(table.place_of, column=mode), strict=False)
        raise FormatError(
            f"{table.place} {table.header.number}, column {names[odd]!r}: this is hardly a "
            f"mode, given how its labels go with the rows: {_advice(table)}"
        )
    for name, cause in causes.items():
        warn(
            f"{table.place} {table.header.number}: the column {name!r} follows from "
            f"{cause!r}, so it is no mode and is left out. Choose the modes with "
            "mode_columns (--mode-columns)."
        )
    return kept


def _follows(column: list[str], other: list[str]) -> bool:
    seen: dict[str, str] = {}
    return all(
        seen.setdefault(key, cell) == cell for key, cell in zip(other, column, strict=True)
    )
