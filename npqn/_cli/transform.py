"""`npqn transform`: the scores of new samples, under a saved model."""

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

import npqn
from npqn._cli import outputs, preparing, source
from npqn._core import extras
from npqn._core.arrays import Array
from npqn._core.labeled import names
from npqn._fitting.matching import match
from npqn._fitting.results.base import Decomposition
from npqn._io.ragged import Ragged
from npqn._io.saving import exports
from npqn._io.saving.writing import check_writable, drafted
from npqn.prepare._recipe import chosen, prepared

_SUFFIXES = ".csv", ".xlsx", ".npz"
_HEADINGS = {"scores": "component", "peak_scores": "peak score"}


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
    steps, mode = model._preparation or {}, model._sample_mode
    if options.blank and not steps.get("blank"):
        raise ValueError("--blank was given, but the model's samples had none subtracted")
    X = source.read(options, ragged=isinstance(model, npqn.Parafac2Result))
    X = _arranged(X, model, Path(options.files[0]).stem)
    kept: dict[str, Any] = {}
    if steps:
        X = _aligned(chosen(X, steps, new=True), model)
        X, kept = prepared(X, steps, preparing.blank_of(options), model._kept or {})
    rows = model.transform(X, mode)
    rows = rows if rows.ndim == 2 else np.moveaxis(rows, mode, 0).reshape(X.shape[mode], -1)
    found = {"scores": rows}
    if (peaks := model._peaks()) is not None and peaks.ndim == 1:
        found["peak_scores"] = rows * peaks * np.reshape(kept.get("scales", 1), (-1, 1))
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


def _arranged(X: npqn.LabeledTensor, model: Decomposition, name: str) -> npqn.LabeledTensor:
    """With its modes in the model's order. A single sample gets the mode that it lacks."""
    order, mode = len(model.shape), model._sample_mode
    if isinstance(X, Ragged) or not isinstance(X.values, np.ndarray):
        return X
    if len(X.shape) == order - 1:
        labels = list(X.labels or [None] * len(X.shape))
        labels.insert(mode, np.array([name]))
        own = names(model.dims, order)[mode]
        dims = (
            (*X.dims[:mode], own, *X.dims[mode:]) if X.dims and own not in X.dims else None
        )
        X = npqn.LabeledTensor(np.expand_dims(X.values, mode), dims, tuple(labels))
    if len(X.shape) != order:
        raise ValueError(
            f"the model has shape {model.shape}, but the new data has {X.shape}"
        )
    modes = match(model, X, order).modes
    return npqn.LabeledTensor(
        X.values.transpose(modes),
        X.dims and tuple(X.dims[n] for n in modes),
        X.labels and tuple(X.labels[n] for n in modes),
    )


def _aligned(X: npqn.LabeledTensor, model: Decomposition) -> npqn.LabeledTensor:
    """With its slices in the order of the model's blank, means and scales."""
    for mode, rows in enumerate(match(model, X, len(X.shape)).rows):
        if mode != model._sample_mode and not isinstance(rows, slice) and X.labels:
            labels = list(X.labels)
            labels[mode] = np.asarray(labels[mode])[rows]
            X = dataclasses.replace(
                X, values=X.values.take(rows, mode), labels=tuple(labels)
            )
    return X


def _table(heading: str, samples: list[Any], found: dict[str, Array]) -> list[list[Any]]:
    header = [
        f"{_HEADINGS[name]} {n}" for name, a in found.items() for n in range(a.shape[1])
    ]
    rows = zip(samples, np.hstack(list(found.values())).tolist(), strict=True)
    return [[heading, *header], *([sample, *row] for sample, row in rows)]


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
