"""What the readers share: their error, and the choice of one array among a file's."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


class FormatError(ValueError):
    """A file cannot be read. The message names the file, the place and the cause."""


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Report a library's failure on a damaged file, which may be of any type, as ours."""
    try:
        yield
    except (FormatError, ImportError, PermissionError):
        raise
    except Exception as error:
        raise FormatError(f"{path}: not a readable {kind} file: {error}") from error


def choose(path: Path, shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    """The variable asked for, or else the only one that can be the data."""
    if variable is None:
        # MATLAB stores numbers and vectors as matrices, so modes of length 1 do not count.
        orders = {name: len(shape) - shape.count(1) for name, shape in shapes.items()}
        for least_order in (3, 2, 0):
            found = [name for name, order in orders.items() if order >= least_order]
            if len(found) == 1:
                return found[0]
        cause = "it is not clear which array is the data; choose one with --variable"
    elif variable in shapes:
        return variable
    else:
        cause = f"there is no numeric array called {variable!r}"
    listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    raise FormatError(f"{path}: {cause}. It holds {listed or 'no numeric array'}")
