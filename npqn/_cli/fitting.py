"""The options of a fit."""

import argparse
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import npqn
from npqn._cli.preparing import mode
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
    """An object from its name, and after a colon its number."""
    name, *numbers = text.split(":")
    if name not in kinds:
        raise argparse.ArgumentTypeError(f"must be one of {', '.join(kinds)}, not {name!r}")
    try:
        return kinds[name](*map(float, numbers))
    except TypeError:
        wanted = "takes no such numbers" if numbers else "needs a number after a colon"
        raise argparse.ArgumentTypeError(f"{name} {wanted}") from None
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def loss(text: str) -> Any:
    return made(text, losses.NAMED)


def constraint(text: str) -> tuple[int | str, Any]:
    dim, equals, kind = text.rpartition("=")
    if not equals:
        raise argparse.ArgumentTypeError(
            f"must be DIM=NAME, such as 1=unimodal, not {text!r}"
        )
    return mode(dim), made(kind, constraints.NAMED)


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
        "help": "nonnegative, unimodal, orthogonal, smooth:STRENGTH or sparse:STRENGTH; "
        "may be repeated",
    },
    "ridge": {
        "type": number_or_auto,
        "help": "penalty on the squared factors, or auto for the level of the noise",
    },
}
LOSS: _Options = {
    "loss": {
        "type": loss,
        "help": "squared (the default), poisson, bernoulli, huber or huber:DELTA",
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
    for dim, each in fitting.pop("constraint", ()):
        fitting.setdefault("constraints", {}).setdefault(dim, []).append(each)
    if fitting.get("init", "").lower().endswith(".npz"):
        fitting["init"] = npqn.load(fitting["init"])
    if fitting.get("mask", "listed") != "listed":
        fitting["mask"] = npqn.read(fitting["mask"])
    return fitting
