"""The picture of an experiment. Only this module needs Matplotlib."""

from collections.abc import Sequence
from statistics import fmean

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from npqn.experiments._description import Experiment, Row
from npqn.experiments._journal import Outcome


def draw(
    experiment: Experiment,
    outcomes: dict[str, list[list[Outcome]]],
    title: str,
    provenance: str,
    measure_name: str,
) -> Figure:
    height = 4.5 if experiment.curves else 1.8 + 0.22 * len(experiment.rows)
    figure = Figure(figsize=(9, height * len(outcomes)), layout="constrained")
    panels = figure.subplots(len(outcomes), squeeze=False)[:, 0]
    # A user's label is text, whatever dollar signs it holds.
    literal: list[Text] = [figure.suptitle(title), figure.supxlabel(provenance, size=7)]
    labels = [row.label for row in experiment.rows]
    for axes, (caption, trials) in zip(panels, outcomes.items(), strict=True):
        literal.append(axes.set_title(caption))
        axes.grid(alpha=0.3)
        if experiment.curves:
            _curves(axes, trials)
            axes.set(xlabel="Iteration", ylabel=measure_name)
            legend = axes.legend(
                axes.lines, labels, loc="upper left", bbox_to_anchor=(1, 1)
            )
            literal += legend.get_texts()
        else:
            _counts(axes, experiment.rows, trials)
            axes.set_yticks(range(len(labels)), labels)
            literal += axes.get_yticklabels()
    for text in literal:
        text.set_parse_math(False)
    return figure


def _curves(axes: Axes, outcomes: list[list[Outcome]]) -> None:
    for n, (trial,) in enumerate(outcomes):
        # The first lines are wide and pale, so that one that lies on them leaves them seen.
        width, alpha = (5, 0.4) if n < 2 else (1.2, 1)
        axes.semilogy(range(1, len(trial.curve) + 1), trial.curve, lw=width, alpha=alpha)


def _counts(axes: Axes, rows: Sequence[Row], outcomes: list[list[Outcome]]) -> None:
    each = [(t.iterations, n) for n, trials in enumerate(outcomes) for t in trials]
    means = [fmean(trial.iterations for trial in trials) for trials in outcomes]
    printed = [row.paper or float("nan") for row in rows]
    axes.plot(*zip(*each, strict=True), "|", color="C0", alpha=0.4, label="a trial")
    axes.plot(means, range(len(rows)), "o", color="C0", label="mean")
    axes.plot(printed, range(len(rows)), "x", color="C3", label="the paper's mean")
    axes.set(xscale="log", xlabel="Iterations", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
