"""Finished trials, kept in a file so that an interrupted run can go on.

The file has one JSON object a line: `format` (1), `key` and the fields of an `Outcome`.
"""

import contextlib
import json
from pathlib import Path
from typing import NamedTuple

_FORMAT = 1


class Outcome(NamedTuple):
    """One trial of one row. `curve` is the measure at each iteration, for a figure."""

    seed: int
    converged: bool
    iterations: int
    evaluations: int
    seconds: float
    machine: str
    curve: list[float]


class Journal:
    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.outcomes: dict[str, Outcome] = {}
        if path is not None and path.exists():
            for line in path.read_bytes().splitlines():
                self._take(line)

    def _take(self, line: bytes) -> None:
        entry = {}
        # A line that an interruption cut short is just a trial to run again.
        with contextlib.suppress(ValueError, TypeError, KeyError):
            entry = dict(json.loads(line))
            self.outcomes[entry["key"]] = Outcome(
                *(entry[name] for name in Outcome._fields)
            )
        if entry.get("format", _FORMAT) != _FORMAT:
            raise ValueError(
                f"{self._path} has format {entry['format']}, but npqn reads {_FORMAT}: "
                "upgrade npqn, or write to another folder"
            )

    def add(self, key: str, outcome: Outcome) -> None:
        self.outcomes[key] = outcome
        if self._path is not None:
            line = json.dumps({"format": _FORMAT, "key": key, **outcome._asdict()})
            with self._path.open("a", encoding="utf-8") as file:
                file.write(f"\n{line}")  # the break comes first, to end any cut line
