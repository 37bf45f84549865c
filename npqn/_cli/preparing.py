"""The options that prepare the data for a fit."""

import argparse
import dataclasses
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import npqn
from npqn._cli import source
from npqn._core import checks
from npqn._core.fluorescence import SIDES
from npqn._core.warning import warn
from npqn._fitting.inputs import Input
from npqn._fitting.preparing import loaded
from npqn._preparation.selection import Drop, Select, cut
from npqn._preparation.sides import about_guess, are_named, mode_of, spectral_modes

_STEPS = "select", "drop", "blank", "scatter", "center", "scale"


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


def blank_of(options: argparse.Namespace) -> npqn.LabeledTensor | None:
    if not options.blank:
        return None
    if {*map(Path.resolve, map(Path, options.blank))} == {
        Path(f).resolve() for f in options.files
    }:
        raise ValueError("--blank names the data itself, which would leave only zeros")
    return source.read(options, options.blank)


def read(
    options: argparse.Namespace, mask: Any, ragged: bool
) -> tuple[npqn.LabeledTensor, Any]:
    """Return the prepared data, and its mask."""
    if options.scatter is not None:
        checks.number("--scatter", options.scatter)
    raw, blank = source.read(options, ragged=ragged), blank_of(options)
    X = source.named(raw, options)
    blank, mask = (source.named_alike(each, raw, options) for each in (blank, mask))
    if not (asked := [name for name in _STEPS if getattr(options, name) is not None]):
        return X, mask
    given = Input(X, mask)
    values = given.array(f"--{asked[0]}")
    # All modes are settled on the data as it was read, before anything is cut.
    find = partial(mode_of, dims=X.dims, labels=X.labels, order=len(X.shape))
    cuts = [
        (kind, find(f"--{kind.name}", key), text)
        for kind in (Select, Drop)
        for key, text in getattr(options, kind.name) or ()
    ]
    centered = [find("--center", key) for key in options.center or ()]
    scaled = [find("--scale", key) for key in options.scale or ()]
    if mask is not None:  # what it hides must not count in means and scales
        weights = given.weights()
        X = dataclasses.replace(X, values=np.where(weights > 0, values, np.nan))
        mask = _cut(dataclasses.replace(X, values=weights), cuts).values
    emission, excitation = _spectral_modes(X, options)
    X = _cut(X, cuts)
    if blank is not None:
        X = npqn.prepare.subtract(X, blank)
    if options.scatter is not None:
        X = npqn.prepare.remove_scatter(
            X, width=options.scatter, emission=emission, excitation=excitation
        )
    for each in centered:
        X = npqn.prepare.center(X, each)
    for each in scaled:
        X = npqn.prepare.scale(X, each)
    return X, mask


def _cut(
    X: npqn.LabeledTensor, cuts: list[tuple[type[Select], int, str]]
) -> npqn.LabeledTensor:
    for kind, mode, text in cuts:
        X = cut(kind, loaded(f"--{kind.name}", X), mode, text)
    return X


def _spectral_modes(
    X: npqn.LabeledTensor, options: argparse.Namespace
) -> tuple[int, int] | tuple[None, None]:
    """Return those of emission and excitation, if an option needs them. Tell of a guess."""
    keys = [key for key, _ in [*(options.select or ()), *(options.drop or ())]]
    keys += [*(options.center or ()), *(options.scale or ())]
    by_name = any(str(key).casefold() in SIDES for key in keys)
    if options.scatter is None and (are_named(X.dims) or not by_name):
        return None, None
    modes = spectral_modes(X.dims, X.labels, len(X.shape))
    remedy = "call them emission and excitation in --dims"
    if not are_named(X.dims) and (doubt := about_guess(X, modes, remedy)):
        warn(doubt)
    return modes
