"""`npqn cp`, `npqn tucker` and `npqn ranks`: fit models to the data in a file."""

import argparse
import contextlib
import json
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any, TypeAlias

import npqn
from npqn import _checks
from npqn._cli import outputs, source
from npqn._fitting.problem import SWEEPS
from npqn._fitting.result import Decomposition
from npqn._solver.stopping import interruption

_Options: TypeAlias = dict[str, dict[str, Any]]


def integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def modes(text: str) -> list[int | str]:
    return [
        int(part) if part.strip().lstrip("+-").isdigit() else part
        for part in text.split(",")
    ]


def number_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a number or auto, not {text!r}"
        ) from None


_MODES: dict[str, Any] = {"type": modes, "metavar": "M1,M2,..."}
# Options that go to the library under their own names. It holds their defaults.
_FITTING: _Options = {
    "method": {"help": "auto (the default), lbfgs-tp, lbfgs-lp, als, ..."},
    "sweep": {"choices": SWEEPS},
    "init": {"help": "auto (the default), random, svd or hosvd, or a saved .npz model"},
    "n_starts": {
        "type": int,
        "metavar": "N",
        "help": "the best wins (default: 1; for ranks, 5)",
    },
    "mask": {"metavar": "FILE", "help": "0 where an entry is missing; for CP, any weights"},
    "tol": {"type": float, "help": "bound on the stationarity (default: 1e-7)"},
    "max_iter": {"type": int, "metavar": "N", "help": "default: 1000"},
    "time_limit": {"type": float, "metavar": "SECONDS"},
    "rng": {"type": int, "metavar": "SEED", "help": "default: 0"},
    "threads": {"type": int, "metavar": "N", "help": "default: all that may be used"},
}
_CONSTRAINTS: _Options = {
    "nonnegative": {"action": "store_true", "help": "keep every factor non-negative"},
    "nonnegative_modes": {
        **_MODES,
        "dest": "nonnegative",
        "help": "or only these, by name or from 0",
    },
    "ridge": {
        "type": number_or_auto,
        "help": "penalty on the squared factors, or auto for the level of the noise",
    },
}
_FIXED: _Options = {"fixed": {**_MODES, "help": "modes that keep the directions of --init"}}


def register(commands: Any) -> None:
    parser = _command(
        commands,
        "cp",
        "fit a CP (PARAFAC) model",
        "--rank 3 --out model.npz --plot factors.png",
    )
    parser.add_argument(
        "--rank", type=int, required=True, metavar="R", help="number of components"
    )
    _add_fitting(parser, _CONSTRAINTS | _FIXED)
    outputs.add_options(parser, "the model", "its factors")
    parser.set_defaults(run=_run_cp)

    parser = _command(
        commands, "tucker", "fit a Tucker model", "--ranks 5,5,3 --out model.xlsx"
    )
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument(
        "--ranks", type=integers, metavar="R1,R2,...", help="one for all modes, or one each"
    )
    size.add_argument(
        "--max-error", type=float, metavar="E", help="choose ranks for this relative error"
    )
    parser.add_argument("--modes", **_MODES, help="decompose only these, by name or from 0")
    _add_fitting(parser, {})
    outputs.add_options(parser, "the model", "its factors")
    parser.set_defaults(run=_run_tucker)

    parser = _command(
        commands,
        "ranks",
        "compare CP ranks, and suggest one",
        "--max-rank 6 --nonnegative --plot ranks.png",
    )
    parser.add_argument(
        "--max-rank", type=int, required=True, metavar="R", help="try 1 to R"
    )
    _add_fitting(parser, _CONSTRAINTS)
    outputs.add_options(parser, "the suggested model", "the scan")
    parser.set_defaults(run=_run_ranks)


def _command(
    commands: Any, name: str, purpose: str, example: str
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=purpose,
        description=purpose,
        epilog=f"example: npqn {name} data.mat {example}",
        allow_abbrev=False,
    )
    source.add_options(parser)
    return parser


def _add_fitting(parser: argparse.ArgumentParser, more: _Options) -> None:
    group = parser.add_argument_group("fitting")
    for option, details in (more | _FITTING).items():
        group.add_argument(
            "--" + option.replace("_", "-"), default=argparse.SUPPRESS, **details
        )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="work on this running Dask cluster"
    )


@contextlib.contextmanager
def _job(
    options: argparse.Namespace,
) -> Iterator[tuple[npqn.LabeledTensor, dict[str, Any]]]:
    """The data and the library's options. Ctrl-C ends the fit, but not what follows it."""
    outputs.check(options)
    known = [*_FITTING, *_CONSTRAINTS, *_FIXED, "progress"]
    fitting = {name: value for name, value in vars(options).items() if name in known}
    if fitting.get("init", "").lower().endswith(".npz"):
        fitting["init"] = npqn.load(fitting["init"])
    if "mask" in fitting:
        fitting["mask"] = npqn.read(fitting["mask"])
    with source.opened(options) as X, _gentle_interruption():
        yield X, fitting


@contextlib.contextmanager
def _gentle_interruption() -> Iterator[None]:
    def stop(*_: object) -> None:
        interruption.set()
        signal.signal(signal.SIGINT, before)
        print(
            "\nnpqn: stopping with the best model so far; Ctrl-C again abandons it",
            file=sys.stderr,
        )

    before = signal.getsignal(signal.SIGINT)
    if (
        before is not signal.default_int_handler
        or threading.current_thread() is not threading.main_thread()
    ):
        yield  # Ctrl-C is not ours to handle
        return
    signal.signal(signal.SIGINT, stop)
    try:
        yield
        if interruption.is_set():
            raise KeyboardInterrupt
    finally:
        signal.signal(signal.SIGINT, before)
        interruption.clear()


def _run_cp(options: argparse.Namespace) -> None:
    with _job(options) as (X, fitting):
        result = npqn.cp(X, options.rank, **fitting)
        outputs.write(options, result, lambda: npqn.plot.factors(result))
        print(json.dumps(summary(result)) if options.json else result)


def _run_tucker(options: argparse.Namespace) -> None:
    ranks = options.ranks[0] if options.ranks and len(options.ranks) == 1 else options.ranks
    with _job(options) as (X, fitting):
        result = npqn.tucker(
            X, ranks, max_error=options.max_error, modes=options.modes, **fitting
        )
        outputs.write(options, result, lambda: npqn.plot.factors(result))
        print(json.dumps(summary(result)) if options.json else result)


def _run_ranks(options: argparse.Namespace) -> None:
    ranks = range(1, _checks.integer("--max-rank", options.max_rank) + 1)
    with _job(options) as (X, fitting):
        scan = npqn.scan_ranks(X, ranks, **fitting)
        result = scan.results[scan.suggested]
        outputs.write(options, result, lambda: npqn.plot.ranks(scan))
        found = {"suggested": scan.suggested, "reason": scan.reason, "table": scan.table}
        print(json.dumps(summary(result) | found) if options.json else scan)


def summary(result: Decomposition) -> dict[str, Any]:
    fields = "shape", "dims", "relative_error", "status", "converged", "message"
    facts = {
        name: getattr(result, name) for name in (*fields, "n_iter", "n_eval", "seconds")
    }
    facts["start_errors"] = result.start_errors.tolist()
    return facts | result._summary()
