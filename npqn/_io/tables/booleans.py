"""TRUE and FALSE in a table: 1 and 0 among its values, and words among its labels."""

from collections.abc import Sequence

from npqn._io.request import Request
from npqn._io.tables.cells import Table
from npqn._io.tables.numbers import BOOLEANS, MISSING, exact, is_number
from npqn._io.tables.sheets import Row


def with_booleans_as_numbers(table: Table, request: Request) -> Table:
    """Return the table with 1 and 0 in each column of values that is all TRUE and FALSE.

    A stray TRUE among measurements is left as it is, and is then refused as no number.
    """
    if not (columns := _boolean_values(table, request)):
        return table

    def converted(row: Row) -> Row:
        cells = list(row.cells)
        for column in columns:
            if (word := cells[column].lower()) in BOOLEANS:
                cells[column] = exact(BOOLEANS[word])
        return Row(row.number, cells)

    header = table.header
    bare = request.labels is None and _are_booleans(header.cells) and header.cells[0]
    if bare or request.labels in ("rows", "none"):
        header = converted(header)
    return table._replace(header=header, rows=list(map(converted, table.rows)))


def _are_booleans(texts: Sequence[str]) -> bool:
    return all(text.lower() in BOOLEANS or text.lower() in MISSING for text in texts)


def _boolean_values(table: Table, request: Request) -> list[int]:
    """Return the columns of booleans that hold values, rather than a mode's labels."""
    names = [name.casefold() for name in table.header.cells]

    def is_boolean(column: int) -> bool:
        # Most columns are settled by their first cell.
        first = table.rows[0].cells[column]
        return _are_booleans([first]) and _are_booleans(table.column(column))

    def called(wanted: Sequence[str]) -> list[int]:
        folded = {name.strip().casefold() for name in wanted}
        return [column for column, name in enumerate(names) if name in folded]

    others = sorted(set(range(len(names))) - set(called(request.mode_columns or ())))
    if request.value_columns == "rest":
        # Beside columns of numbers, booleans describe the rows and are no measurements.
        numbers = any(names[n] and any(map(is_number, table.column(n))) for n in others)
        columns = [] if numbers else others
    elif request.value_columns or request.value_column is not None:
        columns = called(request.value_columns or [request.value_column or ""])
    elif request.labels:
        columns = others[1:] if request.labels in ("both", "rows") else others
    elif request.mode_columns or not is_boolean(others[-1]):
        columns = others[-1:]
    else:
        # In a matrix, the last column before the booleans tells all rows apart.
        last = next((n for n in reversed(others) if not is_boolean(n)), -1)
        matrix = last < 0 or len(set(table.column(last))) == len(table.rows)
        columns = others[last + 1 :] if matrix else others[-1:]
    return list(filter(is_boolean, columns))
