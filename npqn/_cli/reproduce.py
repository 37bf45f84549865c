"""`npqn reproduce`: the paper's tables and figures."""

import argparse
import sys
from typing import Any

import npqn
from npqn._core.warning import warn
from npqn._io.saving.writing import failures_named

_NAMES = [*(f"table{n}" for n in range(1, 6)), *(f"figure{n}" for n in range(1, 4))]


def register(commands: Any) -> None:
    summary = "run an experiment of De Sterck and Howse's paper"
    parser = commands.add_parser("reproduce", help=summary, description=summary)
    parser.add_argument("experiment", choices=[*_NAMES, "all"])
    parser.add_argument("--trials", type=int, default=10, metavar="N", help="default: 10")
    parser.add_argument("--mnist", metavar="PATH", help="MNIST's folder, or an .npz file")
    parser.add_argument(
        "--out",
        default="npqn-results",
        metavar="DIR",
        help="where results go, and a run goes on from (default: npqn-results)",
    )
    parser.add_argument("--small", action="store_true", help="tiny problems, as a check")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    from npqn.experiments import PAPER, run  # slow to import
    from npqn.experiments._runner import MNIST_ADVICE

    names = _NAMES if options.experiment == "all" else [options.experiment]
    with_mnist = [name for name in names if PAPER[name].needs_mnist]
    if with_mnist and options.mnist is not None:
        npqn.datasets.mnist_digit(options.mnist)  # a bad path should not wait for its turn
    elif options.experiment == "all":
        warn(f"skipping {', '.join(with_mnist)}; each {MNIST_ADVICE}")
        names = [name for name in names if name not in with_mnist]
    for name in names:
        choices = {
            key: getattr(options, key) for key in ("trials", "mnist", "out", "small")
        }
        try:
            with failures_named(options.out):
                report = run(name, progress=sys.stderr.isatty(), **choices)
        except KeyboardInterrupt:
            print(
                "npqn: the same command goes on from the finished trials", file=sys.stderr
            )
            raise
        print(report, end="\n\n", flush=True)
        try:
            with failures_named(options.out):
                report.save(options.out)
        except ImportError as error:
            warn(f"no PNG was written: {error}")
    print(f"The results are in {options.out}.")
