"""`npqn demo`: the paper's collinear problem, by ALS and by npqn; or a whole study."""

import argparse
import sys
from typing import Any

import numpy as np

import npqn
from npqn._cli import outputs
from npqn._report import page

_SHAPE, _RANK = (100, 100, 100), 5
_USUAL_LIMIT = 100  # TensorLy's default; the Tensor Toolbox's is 50
_ROW = "{:<28}{:>11}{:>10}{:>16}  {}"


def register(commands: Any) -> None:
    summary = "solve a hard CP problem with ALS and with npqn"
    parser = commands.add_parser(
        "demo",
        help=summary,
        description=f"{summary}; or with --report, study simulated fluorescence",
    )
    outputs.add_report(parser)
    parser.set_defaults(run=lambda options: _study(options) if options.report else _race())


def _study(options: argparse.Namespace) -> None:
    page.check(options.report)
    raw = npqn.datasets.dye_mixtures(30, 4)
    raw.values[6] += 0.25 * np.exp(-(((np.arange(raw.shape[2]) - 12) / 2) ** 2))
    print("Simulated fluorescence of 4 dyes in 30 samples. The lamp flickered in mix 7.\n")
    X = npqn.prepare.remove_scatter(raw)
    scan = npqn.scan_ranks(X, range(1, 7), nonnegative=True, progress=sys.stderr.isatty())
    page.write(options.report, X, scan, command=options.command, warned=options.warned)
    print(f"{scan}\n\nOpen {options.report} in a browser.")


def _race() -> None:
    exact = npqn.datasets.collinear_tensor(_SHAPE, _RANK, 0.9)
    X = npqn.datasets.add_noise(exact, 10, 1, rng=1)
    print(f"A noisy tensor of shape {_SHAPE} and rank {_RANK}, with collinear components.")
    print("All runs share one random start and npqn's compiled kernels.\n")
    print(_ROW.format("", "iterations", "seconds", "relative error", "status"))

    def show(name: str, **choices: Any) -> npqn.CPResult:
        result = npqn.cp(X, _RANK, init="random", **choices)
        seconds, error = f"{result.seconds:.3f}", f"{result.relative_error:.9f}"
        print(_ROW.format(name, result.n_iter, seconds, error, result.status), flush=True)
        return result

    show("ALS, stopped as usual", method="als", max_iter=_USUAL_LIMIT, tol=0)
    slow = show("ALS, to convergence", method="als", max_iter=10_000)
    show("the paper's TP L-BFGS", method="lbfgs-tp")
    fast = show("npqn's default")
    print(f"\nnpqn converged {slow.seconds / fast.seconds:.1f} times as fast as ALS.")
