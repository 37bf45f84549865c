"""The options that prepare the data for a fit."""

import argparse
import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import npqn
from npqn._cli import source
from npqn._core import checks
from npqn._fitting.inputs import Input
from npqn.prepare._recipe import STEPS, chosen, prepared


def mode(text: str) -> int | str:
    return int(text) if re.fullmatch(r"\s*[+-]?[0-9]+\s*", text) else text


def slices(text: str) -> list[Any]:
    """The mode, and the text of its labels or of their range."""
    dim, found, labels = text.partition("=")
    if not (dim and found and labels):
        raise argparse.ArgumentTypeError(
            f"must be like DIM=LOW:HIGH or DIM=A,B, not {text!r}"
        )
    return [mode(dim), labels]


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("preparation, in this order")
    for name, example, verb in ("select", "LOW:HIGH", "keep"), ("drop", "A,B", "leave out"):
        group.add_argument(
            f"--{name}",
            type=slices,
            action="append",
            metavar=f"DIM={example}",
            help=f"{verb} a range of labels, or a list of them",
        )
    add_blank(group, "subtract one blank, or one for each sample")
    group.add_argument(
        "--scatter",
        type=float,
        metavar="WIDTH",
        help="make gaps of Rayleigh scatter, to so many nm each side, and of Raman scatter",
    )
    for name, purpose in ("center", "across a mode"), ("scale", "each slice of a mode"):
        group.add_argument(
            f"--{name}", type=mode, action="append", metavar="DIM", help=purpose
        )


def add_blank(group: Any, purpose: str) -> None:
    group.add_argument("--blank", nargs="+", action="extend", metavar="FILE", help=purpose)


def steps_of(options: argparse.Namespace) -> dict[str, Any]:
    if options.scatter is not None:
        checks.number("--scatter", options.scatter)
    steps = {name: value for name in STEPS if (value := getattr(options, name)) is not None}
    return steps | ({"blank": True} if options.blank else {})


def blank_of(options: argparse.Namespace) -> npqn.LabeledTensor | None:
    if not options.blank:
        return None
    if {*map(Path.resolve, map(Path, options.blank))} == {
        Path(f).resolve() for f in options.files
    }:
        raise ValueError("--blank names the data itself, which would leave only zeros")
    return source.read(options, options.blank)


def applied(
    X: npqn.LabeledTensor,
    mask: Any,
    steps: Mapping[str, Any],
    blank: npqn.LabeledTensor | None,
) -> tuple[npqn.LabeledTensor, Any, dict[str, Any]]:
    """The data, its mask, and the arrays to keep with its model."""
    if not steps:
        return X, mask, {}
    given = Input(X, mask)
    values = given.array(f"--{next(iter(steps))}")
    if mask is not None:  # what it hides must not count in means and scales
        weights = given.weights()
        X = dataclasses.replace(X, values=np.where(weights > 0, values, np.nan))
        mask = chosen(dataclasses.replace(X, values=weights), steps).values
    X, kept = prepared(chosen(X, steps), steps, blank)
    return X, mask, kept
