"""`--out`, `--plot` and `--report`: checked before the work, and written after it."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import npqn
from npqn._core import checks, extras
from npqn._core.context import current
from npqn._fitting.results.base import Decomposition
from npqn._io.layouts.samples import is_sample
from npqn._io.saving.writing import check_writable, checked_writer, drafted
from npqn._report import page
from npqn.plot._bands import checked_bands
from npqn.plot._factors import draw_factors
from npqn.plot._ranks import draw_scan

_PICTURES = ".png", ".pdf", ".svg"


def add_options(
    parser: argparse.ArgumentParser, model: str, picture: str, bands_in: Sequence[str] = ()
) -> None:
    """Add the outputs; and `--bootstrap`, if `bands_in` names some that can draw it."""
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
    if bands_in:
        parser.set_defaults(bands_in=bands_in)
        group.add_argument(
            "--bootstrap",
            type=int,
            metavar="N",
            help="draw 95%% bands around the loadings, from N resamples: 200, say",
        )


def add_report(group: Any) -> None:
    group.add_argument("--report", type=Path, metavar="PATH", help="write a report: .html")


def protect(options: argparse.Namespace, paths: list[Path | None]) -> None:
    """Refuse to write over what is read, or among the samples."""
    read = [*options.files, *(options.blank or ())]
    read += [getattr(options, name) for name in ("mask", "saved") if name in options]
    arguments = (each.argument for each in getattr(options, "constraint", ()))
    read += filter(os.path.isfile, arguments)  # a table of known values
    inputs = list(map(Path, read))
    folders = [each for each in inputs if each.is_dir()]
    inputs += [each for folder in folders for each in folder.iterdir() if is_sample(each)]
    for path in filter(None, paths):
        if any(_lies_in(each, path) for each in inputs):
            raise ValueError(f"{path}: writing there would replace the data")
        for name in path, path.resolve():
            if is_sample(name) and any(_is_same(name.parent, each) for each in folders):
                raise ValueError(f"{path}: in that folder it would pass for a sample")


def _is_same(path: Path, other: Path) -> bool:
    """Return whether both name one file, through links or in another letter case too."""
    try:
        return path.samefile(other)
    except OSError:  # one of them does not exist yet
        return path.resolve() == other.resolve()


def _lies_in(path: Path, place: Path) -> bool:
    """Return whether `path` is `place`, or is anywhere below it."""
    return any(_is_same(each, place) for each in (path, *path.resolve().parents))


def check(options: argparse.Namespace) -> None:
    protect(options, [options.out, options.plot, options.report])
    if options.out:
        for path in filter(None, (options.plot, options.report)):
            if _lies_in(path, options.out):
                raise ValueError(f"{path}: the folder of --out holds only the model")
        checked_writer(options.out)
    if options.plot:
        if options.plot.suffix.lower() not in _PICTURES:
            raise ValueError(f"{options.plot}: a plot must end in {', '.join(_PICTURES)}")
        check_writable(options.plot)
        extras.load("matplotlib")
    if options.report:
        page.check(options.report)
    if getattr(options, "bootstrap", None) is not None:
        checks.integer("--bootstrap", options.bootstrap, 2)
        if getattr(options, "model", "cp") != "cp":
            raise ValueError(f"--bootstrap is for CP models, not --model {options.model}")
        if not any(getattr(options, name) for name in options.bands_in):
            wanted = " or ".join(f"--{name}" for name in options.bands_in)
            raise ValueError(f"--bootstrap needs {wanted} to draw its bands in")


def write(
    options: argparse.Namespace,
    model: Decomposition,
    scan: npqn.RankScan | None,
    X: Any,
    mask: Any,
) -> None:
    if options.out:
        model.save(options.out)
    errors = _bootstrap(options, model, X, mask)
    if options.plot:
        figure = extras.load("matplotlib.figure").Figure()
        if scan:
            draw_scan(figure, scan)
        else:
            draw_factors(figure, model, checked_bands(errors, model))
        with drafted(options.plot) as draft:
            figure.savefig(draft, format=options.plot.suffix[1:].lower(), dpi=110)
    if options.report:
        told = options.command, options.warned
        page.write(options.report, X, scan or model, mask, errors, *told)


def _bootstrap(options: argparse.Namespace, model: Any, X: Any, mask: Any) -> Any:
    """Return the bands that were asked for. After Ctrl-C the pictures go without them."""
    if getattr(options, "bootstrap", None) is None or current().interrupted:
        return None
    given = {name: getattr(options, name) for name in ("rng", "threads") if name in options}
    try:
        return npqn.diagnostics.bootstrap(
            X, model, options.bootstrap, mode=model._sample_mode, mask=mask, **given
        )
    except KeyboardInterrupt:
        if not current().interrupted:
            raise
        return None
