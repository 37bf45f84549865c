"""The options that say where the data is, and how to read it."""

import argparse
import contextlib
import dataclasses
import re
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import npqn
from npqn._cli.cluster import on_cluster
from npqn._io.errors import Reported
from npqn._io.reading import read_as
from npqn._io.request import CHOICES, Request


def lines(text: str) -> list[int]:
    spans = (re.sub(r"(?<=[0-9])-", ":", part).split(":") for part in text.split(","))
    return [line for span in spans for line in range(int(span[0]), int(span[-1]) + 1)]


_READING: dict[str, dict[str, Any]] = {
    "variable": {"metavar": "NAME", "help": "the array or the sheet to take"},
    "mode_columns": {
        "type": lambda text: text.split(","),
        "metavar": "A,B,...",
        "help": "a long table's modes (default: every column but the last)",
    },
    "value_column": {"metavar": "V", "help": "a long table's values (default: the last)"},
    "value_columns": {
        "type": lambda text: text if text == "rest" else text.split(","),
        "metavar": "A,B,...",
        "help": "a wide table's values, which become the last mode; or rest",
    },
    "labels": {
        "choices": CHOICES["labels"],
        "help": "the sides of a matrix that have them",
    },
    "stack": {
        "choices": CHOICES["stack"],
        "help": "how to align matrices (default: labels)",
    },
    "index_base": {
        "type": int,
        "choices": (0, 1),
        "help": "of sparse text (default: as the file shows)",
    },
    "skip_lines": {
        "type": lines,
        "metavar": "1-17,20",
        "help": "of each table; the last two are --skip-lines=-2,-1",
    },
    "encoding": {"metavar": "NAME", "help": "of text that is not Unicode, such as cp1250"},
    "decimal": {
        "choices": CHOICES["decimal"],
        "metavar": "MARK",
        "help": "'.' or ',', where the numbers leave it open",
    },
}


def add_options(parser: argparse.ArgumentParser, files: str = "+") -> None:
    parser.add_argument(
        "files",
        nargs=files,
        metavar="FILE",
        help=".npy, .npz, .mat, .h5, .nc, .zarr or .tns; a table or a matrix, as text or "
        "in a workbook; or a folder or several files of one matrix each",
    )
    group = parser.add_argument_group("reading")
    for option, details in _READING.items():
        group.add_argument("--" + option.replace("_", "-"), **details)
    group.add_argument(
        "--dims",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="A,B,...",
        help="name the modes, in the order in which they are read",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        default=sys.stderr.isatty(),
        help="show progress bars (default: in a terminal)",
    )


def read(
    options: argparse.Namespace, others: list[str] | None = None, ragged: bool = False
) -> npqn.LabeledTensor:
    """The data; or `others`, files like it that may name their arrays otherwise."""
    request = Request(**{name: getattr(options, name) for name in _READING}, ragged=ragged)
    if others:
        return read_as(others, dataclasses.replace(request, variable=None))
    return read_as(options.files, dataclasses.replace(request, progress=options.progress))


def named(X: npqn.LabeledTensor, options: argparse.Namespace) -> npqn.LabeledTensor:
    """Return the data with the names of `--dims`."""
    dims, order = options.dims, len(X.shape)
    if dims is None:
        return X
    if not (len(dims) == len(set(dims)) == order and all(dims)):
        raise ValueError(
            f"--dims must be {order} different names, for data of shape {X.shape}, not "
            f"{','.join(dims)!r}"
        )
    return dataclasses.replace(X, dims=dims)


def named_alike(other: Any, X: npqn.LabeledTensor, options: argparse.Namespace) -> Any:
    """Give a blank or a mask the new names of the modes that it shares with the data."""
    if options.dims and X.dims and isinstance(other, npqn.LabeledTensor) and other.dims:
        new = dict(zip(X.dims, options.dims, strict=True))
        return dataclasses.replace(other, dims=tuple(new.get(d, d) for d in other.dims))
    return other


@contextlib.contextmanager
def opened(
    X: npqn.LabeledTensor, options: argparse.Namespace
) -> Iterator[npqn.LabeledTensor]:
    """The data, on the cluster if there is one."""
    values, path = X.values, options.files[0]
    if options.scheduler is not None:
        with on_cluster(X, options.scheduler, path, options.variable) as chunked:
            yield dataclasses.replace(X, values=chunked, listed=False)
    elif isinstance(values, np.ndarray) or hasattr(values, "nnz"):
        yield X
    else:
        yield dataclasses.replace(X, values=Reported(values, path))
