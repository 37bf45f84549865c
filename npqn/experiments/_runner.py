"""The one runner of experiments."""

import contextlib
import itertools
import numbers
import os
import platform
from pathlib import Path

import numpy as np
import scipy
from tqdm.auto import tqdm

import npqn
from npqn.experiments._description import Experiment, Row, Trial
from npqn.experiments._journal import Journal, Outcome
from npqn.experiments._paper import PAPER
from npqn.experiments._problems import Problem
from npqn.experiments._report import Report

MNIST_ADVICE = (
    "needs MNIST: download train-images-idx3-ubyte.gz and train-labels-idx1-ubyte.gz "
    "(https://yann.lecun.com/exdb/mnist/, or a mirror), and give their folder as --mnist "
    "(in Python, mnist=)"
)
_SMALL_MAX_ITER = 40


def run(
    experiment: Experiment | str,
    *,
    trials: int = 10,
    mnist: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    small: bool = False,
    progress: bool = False,
) -> Report:
    """Run every row of an experiment from the same starts.

    Parameters
    ----------
    experiment : Experiment or str
        A name is that of one of `PAPER`.
    trials : int
        Of each row of a table. A figure has one.
    mnist : path-like, optional
        As for `npqn.datasets.mnist_digit`.
    out : path-like, optional
        A folder in which each finished trial is kept. Those already there are not run
        again. `Report.save` writes the table and the picture.
    small : bool
        Whether to use tiny problems and 40 iterations, to try things out.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Report

    Examples
    --------
    >>> report = npqn.experiments.run("figure2", small=True)
    >>> counts = {line["method"]: line["iterations"] for line in report.summary()}
    >>> counts["PCG"] < counts["CG"] < counts["L-Broyden"]
    True
    """
    if not isinstance(experiment, Experiment):
        if not isinstance(experiment, str) or experiment not in PAPER:
            raise ValueError(
                f"experiment must be an Experiment or one of {list(PAPER)}, "
                f"not {experiment!r}"
            )
        experiment = PAPER[experiment]
    if not isinstance(trials, numbers.Integral) or trials < 1:
        raise ValueError(f"trials must be an integer of at least 1, not {trials!r}")
    if experiment.needs_mnist and mnist is None:
        raise ValueError(f"{experiment.name} {MNIST_ADVICE}")
    if out is not None:
        Path(out).mkdir(parents=True, exist_ok=True)
    journal = Journal(None if out is None else Path(out, f"{experiment.name}.jsonl"))
    seeds = range(1, 2 if experiment.curves else trials + 1)
    rows = experiment.rows
    outcomes: dict[str, list[list[Outcome]]] = {
        caption: [[] for _ in rows] for caption in experiment.problems
    }
    total = len(seeds) * len(rows) * len(outcomes)
    with tqdm(desc=experiment.name, total=total, unit=" runs", disable=not progress) as bar:
        for seed, (caption, make) in itertools.product(seeds, experiment.problems.items()):
            problem = make(Trial(seed, small, mnist))
            fingerprint = problem.fingerprint()
            for row, finished in zip(rows, outcomes[caption], strict=True):
                max_iter = _SMALL_MAX_ITER if small else row.max_iter or experiment.max_iter
                stops = experiment.tol, max_iter, experiment.max_eval, experiment.time_limit
                key = repr(
                    (fingerprint, seed, row.method, row.sweep, stops, experiment.curves)
                )
                if key not in journal.outcomes:
                    journal.add(key, _try(experiment, problem, row, max_iter, seed))
                finished.append(journal.outcomes[key])
                bar.update()
    return Report(experiment, outcomes, problem.measure_name, small)


def _try(
    experiment: Experiment, problem: Problem, row: Row, max_iter: int, seed: int
) -> Outcome:
    curve: list[float] = []
    work = 1, 0.0

    def watch(state: npqn.State) -> bool:
        nonlocal work
        curve.append(problem.measure(state))
        work = state.n_eval, state.seconds
        spent = (
            state.n_eval >= experiment.max_eval or state.seconds >= experiment.time_limit
        )
        return curve[-1] < experiment.tol or spent

    problem.solve(row.sweep, method=row.method, tol=0, max_iter=max_iter, callback=watch)
    converged = not curve or curve[-1] < experiment.tol
    kept = curve if experiment.curves else []
    return Outcome(seed, converged, len(curve), *work, _machine(), kept)


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        described = Path("/proc/cpuinfo").read_text().split("model name")[1]
        processor = described.splitlines()[0].strip("\t :")
    info = npqn.kernels.info()
    return (
        f"{processor}, {info['threads']} threads, {info['isa']}; npqn {npqn.__version__}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
