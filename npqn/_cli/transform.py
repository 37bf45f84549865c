"""`npqn transform`: the scores of new samples, under a saved model."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

import npqn
from npqn._cli import outputs, preparing, source
from npqn._core import checks, extras
from npqn._core.arrays import Array
from npqn._core.labeled import names
from npqn._fitting.preparing import arranged, with_sample_mode
from npqn._fitting.results.base import Decomposition
from npqn._io.saving import exports
from npqn._io.saving.writing import check_writable, drafted

_SUFFIXES = ".csv", ".xlsx", ".npz"
_HEADINGS = {
    "scores": "component",
    "peak_scores": "peak score",
    "relative_error": "relative error",
}


def register(commands: Any) -> None:
    purpose = "score new samples with a saved model, prepared as its own were"
    parser = commands.add_parser(
        "transform",
        help=purpose,
        description=purpose,
        epilog="example: npqn transform model.npz new/ --out scores.csv",
        allow_abbrev=False,
    )
    parser.add_argument("saved", metavar="MODEL", help="an .npz file")
    source.add_options(parser)
    preparing.add_blank(parser, "that of the new samples (default: the model's)")
    parser.add_argument(
        "--extra",
        type=int,
        default=0,
        metavar="N",
        help="fit so many free components beside a CP model's, for compounds that it lacks",
    )
    parser.add_argument(
        "--out", type=Path, metavar="PATH", help=f"save the scores: {', '.join(_SUFFIXES)}"
    )
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    if out := options.out:
        outputs.protect(options, [out])
        if out.suffix.lower() not in _SUFFIXES:
            raise ValueError(f"{out}: scores are saved as {', '.join(_SUFFIXES)}")
        if out.suffix.lower() == ".xlsx":
            extras.load("openpyxl")
        check_writable(out)
    model = npqn.load(options.saved)
    mode = model._sample_mode
    X = _prepared(model, options)
    rows, errors = model._transformed(
        X, mode, None, checks.integer("--extra", options.extra, 0)
    )
    rows = rows if rows.ndim == 2 else np.moveaxis(rows, mode, 0).reshape(X.shape[mode], -1)
    found = {"scores": rows}
    # The scales of the new samples take the place of those of the model's own.
    shared = {n: own for n, own in model.preparation._scales.items() if n != mode}
    if (peaks := model._rescaled(shared)._peaks()) is not None and peaks.ndim == 1:
        scales = X.preparation._scales.get(mode, np.ones(1))
        found["peak_scores"] = rows * peaks * scales[:, None]
    found["relative_error"] = errors
    along = X.labels[mode] if X.labels else None
    samples = exports.as_cells(np.arange(len(rows)) if along is None else along)
    heading = model.dims[mode] if model.dims else "sample"
    if out:
        with drafted(out) as draft:
            _save(draft, out.suffix.lower(), heading, samples, found)
    if options.json:
        print(json.dumps({"samples": samples} | {n: a.tolist() for n, a in found.items()}))
    else:
        _show(_table(heading, samples, found))


def _prepared(model: Decomposition, options: argparse.Namespace) -> npqn.LabeledTensor:
    """Read the new samples, and prepare them as the model's were."""
    if options.blank and not any("blank" in step._keywords for step in model.preparation):
        raise ValueError("--blank was given, but the model's samples had none subtracted")
    raw = source.read(options, ragged=model._ragged)
    X, order, mode = source.named(raw, options), len(model.shape), model._sample_mode
    if not (model.preparation or isinstance(X.values, np.ndarray)):
        return X  # which stays sparse, or on disk
    if len(X.shape) == order - 1:
        dim, label = names(model.dims, order)[mode], Path(options.files[0]).stem
        X = with_sample_mode(X, mode, dim, label)
    if not model.preparation:
        return arranged(X, model.dims, model.shape)
    blank = source.named_alike(preparing.blank_of(options), raw, options)
    return model.prepare(X) if blank is None else model.prepare(X, blank=blank)


def _table(heading: str, samples: list[Any], found: dict[str, Array]) -> list[list[Any]]:
    header = [heading]
    for name, values in found.items():
        if values.ndim == 1:
            header.append(_HEADINGS[name])
        else:
            header += [f"{_HEADINGS[name]} {n}" for n in range(values.shape[1])]
    rows = zip(samples, np.column_stack(list(found.values())).tolist(), strict=True)
    return [header, *([sample, *row] for sample, row in rows)]


def _save(
    path: Path, suffix: str, heading: str, samples: list[Any], found: dict[str, Any]
) -> None:
    if suffix == ".csv":
        exports.write_csv(path, _table(heading, samples, found))
    elif suffix == ".xlsx":
        sheets = ((name, _table(heading, samples, {name: a})) for name, a in found.items())
        exports.write_sheets(path, sheets)
    else:
        with path.open("wb") as file:
            np.savez(file, samples=samples, **found)


def _show(table: list[list[Any]]) -> None:
    header, *rows = table
    cells = [header, *([str(row[0]), *map("{:.6g}".format, row[1:])] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    for name, *numbers in cells:
        print(name.ljust(first), *map(str.rjust, numbers, widths), sep="  ")
