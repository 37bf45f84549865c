"""`npqn demo`: the paper's collinear problem, by ALS and by npqn."""

import argparse
from typing import Any

import npqn

_SHAPE, _RANK = (100, 100, 100), 5
_USUAL_LIMIT = 100  # TensorLy's default; the Tensor Toolbox's is 50
_ROW = "{:<28}{:>11}{:>10}{:>16}  {}"


def register(commands: Any) -> None:
    summary = "solve a hard CP problem with ALS and with npqn"
    commands.add_parser("demo", help=summary, description=summary).set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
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
