"""`npqn cp` and `npqn tucker`: decompose the data in a file."""

import argparse
import json
from typing import Any

import npqn
from npqn._fitting.problem import SWEEPS
from npqn._fitting.result import Decomposition
from npqn._io import read

# Options that go to the library under their own names. It holds their defaults.
_FITTING: dict[str, dict[str, Any]] = {
    "method": {"help": "auto (the default), lbfgs-tp, lbfgs-lp, als, ..."},
    "sweep": {"choices": SWEEPS},
    "init": {"help": "auto (the default), random, ..."},
    "tol": {"type": float, "help": "bound on the stationarity (default: 1e-7)"},
    "max_iter": {"type": int, "metavar": "N", "help": "default: 1000"},
    "time_limit": {"type": float, "metavar": "SECONDS"},
    "rng": {"type": int, "metavar": "SEED", "help": "default: 0"},
    "threads": {"type": int, "metavar": "N", "help": "default: all that may be used"},
    "progress": {"action": "store_true", "help": "show a progress bar"},
}


def register(commands: Any) -> None:
    parser = _add_command(commands, "cp", "fit a CP (PARAFAC) model")
    parser.add_argument("--rank", type=int, required=True, help="number of components")
    parser.set_defaults(run=_run_cp)

    parser = _add_command(commands, "tucker", "fit a Tucker model")
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument(
        "--ranks", type=integers, metavar="R1,R2,...", help="one for all modes, or one each"
    )
    size.add_argument(
        "--max-error", type=float, metavar="E", help="choose ranks for this relative error"
    )
    parser.add_argument(
        "--modes", type=integers, metavar="M1,M2,...", help="decompose only these, from 0"
    )
    parser.set_defaults(run=_run_tucker)


def integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def _add_command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=summary, allow_abbrev=False
    )
    parser.add_argument("file", metavar="FILE", help="a .npy, .npz or .mat file")
    parser.add_argument(
        "--variable", metavar="NAME", help="the array to take from the file"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    group = parser.add_argument_group("fitting")
    for option, details in _FITTING.items():
        flag = "--" + option.replace("_", "-")
        group.add_argument(flag, default=argparse.SUPPRESS, **details)
    return parser


def _fitting(options: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(options).items() if name in _FITTING}


def _run_cp(options: argparse.Namespace) -> None:
    X = read(options.file, variable=options.variable)
    result = npqn.cp(X, options.rank, **_fitting(options))
    _report(result, options, rank=result.rank, weights=result.weights.tolist())


def _run_tucker(options: argparse.Namespace) -> None:
    X = read(options.file, variable=options.variable)
    ranks = options.ranks[0] if options.ranks and len(options.ranks) == 1 else options.ranks
    result = npqn.tucker(
        X, ranks, max_error=options.max_error, modes=options.modes, **_fitting(options)
    )
    _report(result, options, ranks=result.ranks, modes=result.modes)


def _report(result: Decomposition, options: argparse.Namespace, **model: object) -> None:
    fields = ("shape", "relative_error", "status", "converged", "message")
    fields_of_work = ("n_iter", "n_eval", "seconds")
    summary = {field: getattr(result, field) for field in fields + fields_of_work}
    print(json.dumps(summary | model) if options.json else result)
