"""`--out`, `--plot` and `--report`: checked before the work, and written after it."""

import argparse
from pathlib import Path
from typing import Any

import npqn
from npqn._core import extras
from npqn._fitting.results.base import Decomposition
from npqn._io.layouts.samples import is_sample
from npqn._io.saving.writing import check_writable, checked_writer, drafted
from npqn._report import page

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
    add_report(group)


def add_report(group: Any) -> None:
    group.add_argument("--report", type=Path, metavar="PATH", help="write a report: .html")


def protect(options: argparse.Namespace, paths: list[Path | None]) -> None:
    """Refuse to write over what is read, or among the samples."""
    read = [*options.files, *(options.blank or ())]
    read += [getattr(options, name) for name in ("mask", "saved") if name in options]
    inputs = {Path(name).resolve() for name in read}
    for path in filter(None, paths):
        if any(each.is_relative_to(path.resolve()) for each in inputs):
            raise ValueError(f"{path}: writing there would replace the data")
        if path.resolve().parent in inputs and is_sample(path.resolve()):
            raise ValueError(f"{path}: in that folder it would pass for a sample")


def check(options: argparse.Namespace) -> None:
    protect(options, [options.out, options.plot, options.report])
    if options.out:
        for path in filter(None, (options.plot, options.report)):
            if path.resolve().is_relative_to(options.out.resolve()):
                raise ValueError(f"{path}: the folder of --out holds only the model")
        checked_writer(options.out)
    if options.plot:
        if options.plot.suffix.lower() not in _PICTURES:
            raise ValueError(f"{options.plot}: a plot must end in {', '.join(_PICTURES)}")
        check_writable(options.plot)
        extras.load("matplotlib").use("agg")
    if options.report:
        page.check(options.report)


def write(
    options: argparse.Namespace,
    model: Decomposition,
    scan: npqn.RankScan | None,
    X: Any,
    mask: Any,
) -> None:
    if options.out:
        model.save(options.out)
    if options.plot:
        figure = npqn.plot.ranks(scan) if scan else npqn.plot.factors(model)
        with drafted(options.plot) as draft:
            figure.savefig(draft, format=options.plot.suffix[1:].lower(), dpi=110)
        extras.load("matplotlib.pyplot").close(figure)
    if options.report:
        page.write(options.report, X, scan or model, mask, options.command, options.warned)
