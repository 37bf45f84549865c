"""The tables and the chart of docs/performance.md, and the heuristics of methods.md."""

import contextlib
import importlib.metadata
import platform
import re
from pathlib import Path
from statistics import geometric_mean

from matplotlib.figure import Figure

import npqn

import cases
import support

PAGE = support.ROOT / "docs" / "performance.md"
METHODS = PAGE.with_name("methods.md")
_TIMES_TO_SOLUTION = (
    "solution",
    "easy",
    "tucker",
    "constrained",
    "tensortools",
    "parafac2",
    "losses",
    "nonnegative-tucker",
)


def cell(value):
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):,g}"
    return str(value)


def markdown(rows):
    header = [name.replace("_", " ") for name in rows[0]]
    lines = [header, ["---"] * len(header), *(map(cell, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def by_case(rows):
    """For each case the start with the median ratio, among those that can be compared."""
    for case in dict.fromkeys(row["case"] for row in rows):
        starts = [row for row in rows if row["case"] == case]
        kept = sorted(
            (row for row in starts if "peer" in row), key=lambda row: row["ratio"]
        )
        if kept:
            ratios = [row["ratio"] for row in kept]
            yield kept[(len(kept) - 1) // 2] | {
                "range": f"{cell(ratios[0])} to {cell(ratios[-1])}",
                "left_out": len(starts) - len(kept),
            }


def ratio_text(row):
    return ("" if row["arrived"] else "more than ") + cell(row["ratio"])


def solution(rows):
    cases_ = list(by_case(rows))
    several = len(rows) > len(cases_)
    text = markdown(
        [
            {
                "Problem": row["case"],
                "npqn, s": row["seconds"],
                "Fastest peer": row["peer"],
                "Peer, s": row["ratio"] * row["seconds"],
                "Times as fast": f"**{ratio_text(row)}**",
            }
            | (
                {"Range": row["range"], "Starts left out": row["left_out"]}
                if several
                else {}
            )
            for row in cases_
        ]
    )
    names = {f"CP, {name}" for name in cases.MEASURED}
    if ratios := [row["ratio"] for row in cases_ if row["case"] in names]:
        mean = cell(geometric_mean(ratios))
        text += (
            f"\n\nThe geometric mean for CP on the {len(ratios)} measured sets is {mean}."
        )
    return text


def heuristics(rows):
    """For each heuristic its best and worst effect, on CPU time and on the objective."""
    table = []
    for name in sorted({row["heuristic"] for row in rows}):
        own = [row for row in rows if row["heuristic"] == name]
        own.sort(key=lambda row: row["gain"])
        excesses = [excess for row in own for excess in row["excesses"]]
        table.append(
            {
                "Heuristic": name,
                "Cases": len(own),
                "Best speed-up": f"{own[-1]['gain']:.2f} ({own[-1]['case']})",
                "Worst": f"{own[0]['gain']:.2f}",
                "Objective without it": _changes(min(excesses), max(excesses)),
            }
        )
    return markdown(table)


def _changes(least, most):
    if max(-least, most) < 1e-3:
        return "the same"
    return f"{least:+z.1%} to " + (f"{most:+.1%}" if most < 1 else f"{1 + most:,.0f} times")


def machine():
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    versions = []
    for name in (
        "numpy",
        "scipy",
        "tensorly",
        "pyttb",
        "pygenten",
        "tensortools",
        "matcouply",
    ):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{name} {importlib.metadata.version(name)}")
    info = npqn.kernels.info()
    return (
        f"{processor}, {info['threads']} threads, {info['isa']}; {info['blas']};\n"
        f"Python {platform.python_version()}, {', '.join(versions)}."
    )


def sections(tables):
    forms = dict.fromkeys(_TIMES_TO_SOLUTION, solution) | {"heuristics": heuristics}
    formatted = {name: forms.get(name, markdown)(rows) for name, rows in tables.items()}
    return {"machine": machine(), **formatted}


def write(sections):
    for name, text in sections.items():
        path = METHODS if name == "heuristics" else PAGE
        before, start, rest = path.read_text("utf-8").partition(f"<!-- {name} -->\n")
        after = rest[rest.index("<!-- end -->") :]
        path.write_text(f"{before}{start}{text}\n{after}", "utf-8")
    chart(PAGE.read_text("utf-8")).savefig(PAGE.with_suffix(".png"), dpi=110)


def chart(text):
    """Drawn from the tables, so that it agrees with them after a partial run too."""
    text = re.sub(r"<!-- tensortools -->.*?<!-- end -->", "", text, flags=re.DOTALL)
    rows = re.findall(
        r"^\| ((?:CP|Tucker|PARAFAC2), .*?) \|.*\*\*(.*)\*\*", text, re.MULTILINE
    )
    names, ratios = zip(*rows[::-1], strict=True)
    figure = Figure(figsize=(8, 1 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    colours = [f"C{'CTP'.index(name[0])}" for name in names]
    lengths = [float(ratio.split()[-1].replace(",", "")) - 1 for ratio in ratios]
    axes.bar_label(axes.barh(names, lengths, left=1, color=colours), ratios, padding=3)
    axes.set(xscale="log", xlabel="Times as fast as the fastest peer, to the same answer")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.2, y=0.02)
    axes.spines[["top", "right"]].set_visible(False)
    return figure
