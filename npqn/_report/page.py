"""The report's words, and the file that they go into."""

import importlib.metadata
import importlib.resources
import math
import os
import platform
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from npqn._core import extras
from npqn._fitting.results.base import Decomposition
from npqn._fitting.results.comparison import Comparison
from npqn._io.saving.writing import check_writable, drafted
from npqn._preparation.sides import fluorescence_modes
from npqn._report import components, outliers, pictures
from npqn.diagnostics._scan import COLUMNS, RankScan, shown
from npqn.plot._bands import checked_bands
from npqn.plot._ranks import draw_measure, measures
from npqn.prepare._scatter import RIDGES, has_ridges

_MOST_LISTED, _MOST_DRAWN, _MOST_IN_SUMMARY, _MOST_RANKED = 50, 3, 5, 5


def report(
    path: str | os.PathLike[str],
    X: Any,
    result: Decomposition | RankScan,
    *,
    mask: Any = None,
    errors: Any = None,
) -> None:
    """Write one HTML file that shows a model, and how far to trust it.

    It holds the answer and any warning, the evidence for each rank, the components, the
    samples that stand out, and the call. It needs no network and no script to be read.
    The write is atomic. This needs Matplotlib and Jinja2.

    Parameters
    ----------
    path : str or path-like
        It ends in ``.html``.
    X : array_like
        The data that was fitted. Its samples lie along the mode named "sample", or else
        the first. They are drawn only if it is dense and in memory.
    result : result of a decomposition, or of `scan_ranks`
    mask : array_like, optional
        The one that it was fitted with.
    errors : result of `diagnostics.bootstrap`, or sequence of array_like, optional
        They are drawn as bands around the loadings, as in `plot.factors`. For a scan they
        are those of the suggested model.
    """
    write(Path(path), X, result, mask, errors)


def check(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{path}: a report must end in .html")
    check_writable(path)
    extras.load("matplotlib")
    extras.load("jinja2")


def write(
    path: Path,
    X: Any,
    found: Decomposition | RankScan,
    mask: Any = None,
    errors: Any = None,
    command: str | None = None,
    warned: Sequence[str] = (),
) -> None:
    """The command line tells its own `command`, and what it has `warned` of."""
    scan = found if isinstance(found, RankScan) else None
    result = scan.results[scan.suggested] if scan else found
    if not isinstance(result, Decomposition):
        raise TypeError(
            "result must be that of a decomposition or of scan_ranks, not a "
            + type(result).__name__
        )
    check(path)
    bands = checked_bands(errors, result)
    # The halves' lines would hide the bands, which tell the same.
    halves = (scan._halves or {}).get(scan.suggested, []) if scan and not bands else []
    comparison = result._compared(X, mask)
    doubts = [*_doubts(result, scan), *warned]
    if command is None and has_ridges(X, mask):
        doubts.append(f"{RIDGES}: remove them with npqn.prepare.remove_scatter.")
    parts = {
        "result": result,
        "scan": scan,
        "explained": f"{math.floor(1e4 * (1 - result.relative_error**2)) / 100:g}",
        "doubts": [d for n, d in enumerate(doubts) if not any(e in d for e in doubts[:n])],
        "evidence": scan and _evidence(scan),
        "groups": list(components.groups(result, halves, bands)),
        "bands": bands and bands.meaning,
        "scaled": bool(result.preparation._scales),
        "most_components": components.MOST_COMPONENTS,
        "halves": len(halves),
        "samples": _samples(result, comparison),
        "call": command or found._call,
        "versions": _versions(),
    }
    jinja = extras.load("jinja2")
    source = importlib.resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = jinja.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja.StrictUndefined
    )
    with drafted(path) as draft:
        draft.write_text(page.render(parts), "utf-8", errors="replace")


def _doubts(result: Decomposition, scan: RankScan | None) -> Iterator[str]:
    yield from dict.fromkeys(each.message for each in result.findings)
    for row in scan.table if scan else ():
        if scan and row["rank"] == scan.suggested and row.get("objection"):
            yield f"Do not rely on this model, as {row['objection']}."


def _evidence(scan: RankScan) -> dict[str, Any]:
    columns = [name for name in COLUMNS if any(r.get(name) is not None for r in scan.table)]
    return {
        "headings": [COLUMNS[name][0] for name in columns],
        "rows": [(row, [shown(row, name) for name in columns]) for row in scan.table],
        "pictures": [
            pictures.picture(title, draw_measure, scan, name)
            for name, title in measures(scan).items()
        ],
    }


def _samples(result: Decomposition, comparison: Comparison) -> dict[str, Any]:
    mode = result._sample_mode
    scores, peaks = result._loadings().get(mode), result._peaks()
    if scores is not None and peaks is not None:
        scores = scores * np.atleast_2d(peaks).any(axis=0)
    standing, along = outliers.standing(comparison, scores), result._along(mode)
    called = list(map(str, range(result.shape[mode]) if along is None else along))
    flagged = [index for index in standing.order if standing.reasons[index]]
    by_loss = comparison.deviances is not None
    worst = outliers.worst_fitted(standing, _MOST_DRAWN, by_loss)
    sample, order = comparison.sample, len(result.shape)
    sides = fluorescence_modes(result.dims, result.labels, order, result.preparation) or ()
    spectral = [n - (n > mode) for n in sides if n != mode]
    return {
        "called": called,
        "by_loss": by_loss,
        "ranked": list(zip(standing.by_error, standing.by_size, strict=True))[
            :_MOST_RANKED
        ],
        "numbered": along is None,
        "standing": standing,
        "count": len(flagged),
        "listed": flagged[:_MOST_LISTED],
        "first": [called[index] for index in flagged[:_MOST_IN_SUMMARY]],
        "limits": (outliers.FAR**0.5, outliers.LEVERED),
        "influence": pictures.picture("Each sample", pictures.influence, standing, called),
        "drawn": [
            (index, list(pictures.of_sample(sample(index), spectral)))
            for index in worst
            if sample
        ],
    }


def _versions() -> str:
    packages = (f"{n} {importlib.metadata.version(n)}" for n in ("npqn", "numpy", "scipy"))
    return ", ".join([*packages, f"Python {platform.python_version()}"])
