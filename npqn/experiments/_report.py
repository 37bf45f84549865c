"""The outcome of an experiment, as text, CSV and a picture."""

import csv
import io
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from npqn.experiments._description import Experiment
from npqn.experiments._journal import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALL = " (small version, not comparable)"


@dataclass(frozen=True, repr=False)
class Report:
    """What `run` found. It prints as a table, which is also valid Markdown."""

    experiment: Experiment
    _outcomes: dict[str, list[list[Outcome]]]  # by problem, row and trial
    _measure_name: str
    _small: bool

    def summary(self) -> list[dict[str, Any]]:
        """A dict for each problem and row, with the columns of the CSV file.

        Seconds, iterations and evaluations are means over all trials, failed ones too.
        """
        return [
            {
                "problem": caption,
                "method": row.label,
                "seconds": fmean(trial.seconds for trial in trials),
                "iterations": fmean(trial.iterations for trial in trials),
                "evaluations": fmean(trial.evaluations for trial in trials),
                "failures": sum(not trial.converged for trial in trials),
                "paper_iterations": row.paper,
                "paper_failed": row.paper_failed,
                "seeds": " ".join(str(trial.seed) for trial in trials),
                "machine": " / ".join(sorted({trial.machine for trial in trials})),
            }
            for caption, outcomes in self._outcomes.items()
            for row, trials in zip(self.experiment.rows, outcomes, strict=True)
        ]

    def _title(self) -> str:
        return self.experiment.title + _SMALL * self._small

    def _provenance(self) -> str:
        lines = self.summary()
        machines = " / ".join(sorted({line["machine"] for line in lines}))
        return f"Seeds {lines[0]['seeds']}. {machines}."

    def __repr__(self) -> str:
        table = [["Method", "Seconds", "Iterations", "Paper", "Evaluations", "Failures"]]
        for line in self.summary():
            paper = f"{line['paper_iterations'] or ''}{'*' * line['paper_failed']}"
            label = ": ".join(filter(None, (line["problem"], line["method"])))
            means = f"{line['seconds']:.2f}", f"{line['iterations']:.0f}"
            table.append(
                [label, *means, paper, f"{line['evaluations']:.0f}", str(line["failures"])]
            )
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        table.insert(
            1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
        )
        lines = (
            " | ".join([label.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
            for label, *numbers in table
        )
        body = "\n".join(f"| {line} |" for line in lines)
        return f"{self._title()}\n\n{body}\n\n{self._provenance()}"

    def figure(self) -> "Figure":
        """Draw a figure's curves, or a table's iterations beside the paper's."""
        try:
            from npqn.experiments import _drawing
        except ImportError as error:
            raise ImportError("pictures need Matplotlib: pip install matplotlib") from error
        return _drawing.draw(
            self.experiment,
            self._outcomes,
            self._title(),
            self._provenance(),
            self._measure_name,
        )

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write NAME.txt, NAME.csv, a figure's NAME-curves.csv, and last NAME.png.

        A small run never replaces a full one: beside it, its NAME ends in "-small".
        """
        Path(folder).mkdir(parents=True, exist_ok=True)
        name = self.experiment.name
        if self._small and _holds_full_run(Path(folder), name):
            name += "-small"

        def write(ending: str, content: bytes) -> None:
            _replace(Path(folder, name + ending), content)

        write(".txt", f"{self}\n".encode())
        write(".csv", _as_csv(self.summary()))
        if self.experiment.curves:
            points = [
                {"problem": caption, "method": row.label, "iteration": n, "measure": value}
                for caption, outcomes in self._outcomes.items()
                for row, (trial,) in zip(self.experiment.rows, outcomes, strict=True)
                for n, value in enumerate(trial.curve, 1)
            ]
            write("-curves.csv", _as_csv(points))
        picture = io.BytesIO()
        self.figure().savefig(picture, format="png", dpi=110)
        write(".png", picture.getvalue())


def _holds_full_run(folder: Path, name: str) -> bool:
    """Only the text tells. Without it, any other file may be a full run's."""
    if (text := folder / f"{name}.txt").exists():
        return _SMALL.encode() not in text.read_bytes()
    return any(
        (folder / f"{name}{end}").exists() for end in (".csv", "-curves.csv", ".png")
    )


def _as_csv(lines: list[dict[str, Any]]) -> bytes:
    def inert(value: object) -> object:  # a spreadsheet would run it as a formula
        return (
            f"'{value}"
            if isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
            else value
        )

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([*lines[:1], *(map(inert, line.values()) for line in lines)])
    return text.getvalue().encode()


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
