"""`--out` and `--plot`: checked before the work, and written after it."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from npqn import _extras
from npqn._fitting.result import Decomposition
from npqn._io.layouts.samples import is_sample
from npqn._io.saving.writing import check_writable, checked_writer, drafted

_PICTURES = ".png", ".pdf", ".svg"


def add_options(parser: argparse.ArgumentParser, model: str, picture: str) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help=f"save {model}: .npz (for npqn.load), .mat, .xlsx, or a folder of CSV files",
    )
    group.add_argument(
        "--plot", type=Path, metavar="PATH", help=f"draw {picture}: {', '.join(_PICTURES)}"
    )


def check(options: argparse.Namespace) -> None:
    inputs = {
        Path(name).resolve()
        for name in [*options.files, getattr(options, "mask", None)]
        if name
    }
    for path in filter(None, (options.out, options.plot)):
        if any(each.is_relative_to(path.resolve()) for each in inputs):
            raise ValueError(f"{path}: writing there would replace the data")
    if options.out:
        out = options.out.resolve()
        if out.parent in inputs and is_sample(out):
            raise ValueError(f"{options.out}: in that folder it would pass for a sample")
        if options.plot and options.plot.resolve().is_relative_to(out):
            raise ValueError(f"{options.plot}: the folder of --out holds only the model")
        checked_writer(options.out)
    if options.plot:
        if options.plot.suffix.lower() not in _PICTURES:
            raise ValueError(f"{options.plot}: a plot must end in {', '.join(_PICTURES)}")
        check_writable(options.plot)
        _extras.load("matplotlib").use("agg")


def write(
    options: argparse.Namespace, model: Decomposition, draw: Callable[[], Any]
) -> None:
    if options.out:
        model.save(options.out)
    if options.plot:
        figure = draw()
        with drafted(options.plot) as draft:
            figure.savefig(draft, format=options.plot.suffix[1:].lower(), dpi=110)
        _extras.load("matplotlib.pyplot").close(figure)
