"""The options of a fit."""

import argparse
import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import npqn
from npqn._cli.known import read_known
from npqn._cli.preparing import mode
from npqn._core import checks
from npqn._fitting.problem import SWEEPS
from npqn.constraints import _named as constraints
from npqn.losses import _named as losses

_Options: TypeAlias = dict[str, dict[str, Any]]


def integers(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def modes(text: str) -> list[int | str]:
    return [] if text == "none" else list(map(mode, text.split(",")))


def number_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a number or auto, not {text!r}"
        ) from None


def made(text: str, kinds: Mapping[str, Any]) -> Any:
    """Make an object from its name, and after a colon its argument."""
    name, colon, argument = text.partition(":")
    if name not in kinds:
        raise argparse.ArgumentTypeError(f"must be one of {', '.join(kinds)}, not {name!r}")
    wanted = next(iter(inspect.signature(kinds[name]).parameters.values()), None)
    if colon and wanted is None:
        raise argparse.ArgumentTypeError(f"{name} takes no such numbers")
    try:
        if colon and wanted:
            return kinds[name](_argument(argument, wanted))
        if wanted and wanted.default is wanted.empty:
            what = "a table" if wanted.annotation is Any else "a number"
            raise ValueError(f"{name} needs {what} after a colon")
        return kinds[name]()
    except (ValueError, OSError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _argument(text: str, wanted: inspect.Parameter) -> object:
    if wanted.annotation is Any:
        return read_known(Path(text))
    if wanted.annotation is bool:
        return checks.choice(wanted.name, text.lower(), ["true", "false"]) == "true"
    return float(text)


def _spelled(kinds: Mapping[str, Any]) -> str:
    """List the names, each with its argument: "unimodal, smooth:STRENGTH"."""
    names = []
    for name, kind in kinds.items():
        for each in inspect.signature(kind).parameters.values():
            shown = f":{'TABLE' if each.annotation is Any else each.name.upper()}"
            name += shown if each.default is each.empty else f"[{shown}]"
        names.append(name)
    return ", ".join(names)


def loss(text: str) -> Any:
    return made(text, losses.NAMED)


class Asked(NamedTuple):
    mode: int | str
    constraint: Any
    #: What follows the colon, which may name a file that must not be written over.
    argument: str


def constraint(text: str) -> Asked:
    dim, equals, kind = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(
            f"must be DIM=NAME, such as 1=unimodal, not {text!r}"
        )
    return Asked(mode(dim), made(kind, constraints.NAMED), kind.partition(":")[2])


MODES: dict[str, Any] = {"type": modes, "metavar": "M1,M2,..."}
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
    "mask": {
        "metavar": "FILE",
        "help": "0 where an entry is missing; for CP, any weights; or listed",
    },
    "tol": {"type": float, "help": "bound on the stationarity (default: 1e-7)"},
    "max_iter": {"type": int, "metavar": "N", "help": "default: 1000"},
    "time_limit": {"type": float, "metavar": "SECONDS"},
    "rng": {"type": int, "metavar": "SEED", "help": "default: 0"},
    "threads": {"type": int, "metavar": "N", "help": "default: all that may be used"},
}
CONSTRAINTS: _Options = {
    "nonnegative": {
        "action": "store_true",
        "help": "keep every factor non-negative (for PARAFAC2, modes 0 and 2)",
    },
    "nonnegative_modes": {
        **MODES,
        "dest": "nonnegative",
        "help": "or only these, by name or from 0; or none",
    },
    "constraint": {
        "type": constraint,
        "action": "append",
        "metavar": "DIM=NAME",
        "help": f"{_spelled(constraints.NAMED)}; may be repeated",
    },
    "ridge": {
        "type": number_or_auto,
        "help": "penalty on the squared factors, or auto for the level of the noise "
        "(default: none, unless components diverge)",
    },
}
LOSS: _Options = {
    "loss": {
        "type": loss,
        "help": f"{_spelled(losses.NAMED)} (default: squared)",
    }
}
NONNEGATIVE_TUCKER: _Options = {
    "nonnegative": {
        "action": "store_true",
        "help": "keep the core and factors non-negative",
    }
}
FIXED: _Options = {"fixed": {**MODES, "help": "modes that keep the directions of --init"}}
SCAN: _Options = {
    "model": {"choices": ("cp", "parafac2"), "help": "default: cp"},
    "n_splits": {
        "type": int,
        "metavar": "N",
        "help": "of the samples into halves (default: 5)",
    },
    "holdout": {"type": float, "metavar": "SHARE", "help": "of the entries (default: 0.1)"},
}


def add_options(
    parser: argparse.ArgumentParser, more: _Options, without: Collection[str] = ()
) -> None:
    group = parser.add_argument_group("fitting")
    for option, details in (more | _FITTING).items():
        if option not in without:
            flag = "--" + option.replace("_", "-")
            group.add_argument(flag, default=argparse.SUPPRESS, **details)
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="work on this running Dask cluster"
    )


def given(options: argparse.Namespace) -> dict[str, Any]:
    """As the library takes them."""
    known = [*_FITTING, *CONSTRAINTS, *FIXED, *LOSS, *SCAN, "progress"]
    fitting = {name: value for name, value in vars(options).items() if name in known}
    for dim, each, _ in fitting.pop("constraint", ()):
        fitting.setdefault("constraints", {}).setdefault(dim, []).append(each)
    if fitting.get("init", "").lower().endswith(".npz"):
        fitting["init"] = npqn.load(fitting["init"])
    if fitting.get("mask", "listed") != "listed":
        fitting["mask"] = npqn.read(fitting["mask"])
    return fitting
