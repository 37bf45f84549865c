"""The evidence for each rank."""

import math
from typing import TYPE_CHECKING

import numpy as np

from npqn.diagnostics._scan import RankScan
from npqn.plot._canvas import add_panels, new_figure, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {
    "relative_error": "Relative error",
    "core_consistency": "Core consistency, % (cut at 0)",
    "agreement": "Starts that agree, %",
    "held_out_loss": "Loss on held-out entries",
    "split_half": "Agreement of halves",
    "similarity": "Similarity of the starts",
}


def ranks(scan: RankScan) -> "Figure":
    """Draw the evidence by rank. The candidates are shaded, the suggested one darker."""
    require("scan", scan, RankScan, "the result of scan_ranks")
    return draw_scan(new_figure(), scan)


def draw_scan(figure: "Figure", scan: RankScan) -> "Figure":
    """Fill an empty figure with a panel for each measure."""
    names = measures(scan)
    panels = add_panels(figure, len(names), width=3.4, height=3)
    for axes, name in zip(panels, names, strict=True):
        draw_measure(axes, scan, name)
    figure.suptitle(scan.reason, fontsize=10, wrap=True)
    return figure


def measures(scan: RankScan) -> dict[str, str]:
    """Those that it has, with their titles."""
    return {
        name: title
        for name, title in _TITLES.items()
        if any(row.get(name) is not None for row in scan.table)
    }


def draw_measure(axes: "Axes", scan: RankScan, name: str) -> None:
    tried = [row["rank"] for row in scan.table]
    values = np.maximum(np.array([row.get(name) for row in scan.table], float), 0)
    values *= 100 if name == "agreement" else 1
    for rank in scan.candidates:
        shade = 0.3 if rank == scan.suggested else 0.1
        axes.axvspan(rank - 0.25, rank + 0.25, color="C2", alpha=shade, lw=0)
    axes.plot(tried, values, "o-", clip_on=False)
    axes.set(
        xlabel="Rank", ylabel=_TITLES[name], xticks=tried[:: math.ceil(len(tried) / 12)]
    )
    known = values[np.isfinite(values)]
    if name not in ("relative_error", "held_out_loss"):
        axes.set_ylim(0, 1.05 if name in ("split_half", "similarity") else 105)
    elif known.size and 0 < 100 * known.min() < known.max():
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.08 * known.max(initial=0) or None)
    axes.grid(alpha=0.3)
    for row in scan.table if name == "relative_error" else ():
        if row["status"] != "converged":
            axes.annotate(
                row["status"],
                (row["rank"], row[name]),
                (0, 8),
                textcoords="offset points",
                rotation=90,
                ha="center",
                color="C3",
            )
