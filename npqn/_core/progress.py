"""Progress bars, in a terminal or a notebook."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _NoBar:
    def update(self, count: int = 1) -> None:
        pass


@contextmanager
def progress_bar(shown: bool, unit: str, total: int | None = None) -> Iterator[Any]:
    if not shown:
        yield _NoBar()
        return
    from tqdm.auto import tqdm  # slow to import

    with tqdm(desc="npqn", unit=f" {unit}", total=total) as bar:
        yield bar
