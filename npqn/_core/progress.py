"""Progress bars, in a terminal or a notebook."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Progress:
    """What a call is told of its progress. This class shows nothing."""

    def update(self, count: int = 1) -> None:
        """Count some of the bar's own units as done."""

    def iterated(self, stationarity: float) -> None:
        """Note an iteration of any run, be it part of a start or of the fit itself."""

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Name what is being done, such as "choosing a start"."""
        yield


class _Bar(Progress):
    def __init__(self, bar: Any) -> None:
        self._bar = bar

    def update(self, count: int = 1) -> None:
        self._bar.update(count)

    def iterated(self, stationarity: float) -> None:
        self._bar.set_postfix_str(f"stationarity {stationarity:.1e}", refresh=False)
        # A bar without a total counts iterations. Any other is only drawn again.
        self._bar.update(int(self._bar.total is None))

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        before = self._bar.desc
        self._bar.set_description_str(f"npqn, {name}")
        try:
            yield
        finally:
            self._bar.set_description_str(before, refresh=False)


@contextmanager
def progress_bar(shown: bool, unit: str, total: int | None = None) -> Iterator[Progress]:
    if not shown:
        yield Progress()
        return
    from tqdm.auto import tqdm  # slow to import

    with tqdm(desc="npqn", unit=f" {unit}", total=total, miniters=0) as bar:
        yield _Bar(bar)
