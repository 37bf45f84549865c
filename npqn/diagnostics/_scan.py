"""The choice of a model's rank."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.context import call
from npqn._fitting.findings import warn_about
from npqn._fitting.results.calls import defaults, keywords, written
from npqn._solver.stopping import Limits
from npqn.constraints._named import by_mode, for_modes
from npqn.diagnostics._evidence import verdict
from npqn.diagnostics._refits import Refits
from npqn.diagnostics._study import Study
from npqn.diagnostics._subjects import SUBJECTS
from npqn.kernels._runtime import engine

#: The figures in a scan's table: their headings, and how they are shown.
COLUMNS = {
    "relative_error": ("relative error", ".6g"),
    "held_out_loss": ("held-out loss", ".4g"),
    "split_half": ("halves agree", ".2f"),
    "core_consistency": ("core consistency", ".0f"),
    "agreement": ("starts agree", ".0%"),
    "similarity": ("similarity", ".2f"),
    "degeneracy": ("degeneracy", ".2f"),
}
_WARNED_OF = "not-converged", "open-entries", "dead-component"


@dataclass(frozen=True, eq=False, repr=False)
class RankScan:
    """Models of several ranks. It prints as a table.

    Attributes
    ----------
    results : dict
        From each rank to its `CPResult` or `Parafac2Result`.
    table : list of dict
        For each rank: ``rank``; ``relative_error``; ``held_out_loss``, the mean
        loss of entries that a fit did not see; ``split_half``, the median
        match of the halves' models; ``core_consistency``, for CP the lowest that
        `diagnostics.core_consistency` gives in any order of the modes; ``agreement``, the
        share of starts that reached the best error; ``similarity``, the mean factor match
        score of the other starts with the best; ``degeneracy``; ``open_entries``, whether
        missing values leave loadings undetermined; ``status``; and ``objection``, why it is
        not sound, or "". A figure is None if it cannot be had, as the core consistency of
        a matrix cannot, or if the rank was ruled out without it.
    suggested : int
        One of the `candidates`.
    reason : str
        What spoke for and against it.
    candidates : list of int
        At most three ranks that the evidence allows, ascending; or, if it allows none,
        the smallest.
    """

    results: Mapping[int, Any]
    table: list[dict[str, Any]]
    suggested: int
    reason: str
    candidates: Sequence[int] = ()
    #: For each rank, the factors of the halves; and the call, as it would be typed.
    _halves: Mapping[int, list[dict[int, Array]]] | None = None
    _call: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "candidates", list(self.candidates) or [self.suggested])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # an early pickle has no candidates

    def __repr__(self) -> str:
        columns = [
            name for name in COLUMNS if any(r.get(name) is not None for r in self.table)
        ]
        lines = ["  ".join(["rank", *(COLUMNS[name][0] for name in columns), "status"])]
        notes = []
        for row in self.table:
            cells = (shown(row, name).rjust(len(COLUMNS[name][0])) for name in columns)
            lines.append("  ".join([f"{row['rank']:4}", *cells, row["status"]]))
            if row["objection"] and row["rank"] < self.suggested:
                notes.append(f"Rank {row['rank']} is not sound, as {row['objection']}.")
        return "\n".join([*lines, *notes, self.reason])


def shown(row: Mapping[str, Any], name: str) -> str:
    if row.get(name) is None:
        return "-"
    return "< -999" if row[name] < -999 else format(row[name], COLUMNS[name][1])


def scan_ranks(
    X: Any,
    ranks: Iterable[int],
    *,
    n_starts: int = 5,
    n_splits: int = 5,
    holdout: float = 0.1,
    model: str = "cp",
    **cp_options: Any,
) -> RankScan:
    """Fit models of several ranks, test each, and suggest one.

    A rank is sound if it is not degenerate, improves on the smaller ones by more than noise
    would, and has support: halves of the samples agree on it, its core is consistent, or
    the error bends sharply there. The largest sound rank is suggested; but past such a
    bend, only one with firm support. It is a guide: look at the factors.

    Once a rank does no better than a smaller one, the later ranks are fitted only closely
    enough to see whether they do, and have the status "abandoned" if they do not. With a
    `time_limit`, or with ``tol=0``, every rank is fitted in full.

    Where gaps leave entries of the factors open, that rank and the later ones are fitted
    with ``ridge="auto"``, unless `ridge` is given. Ctrl-C keeps the ranks that are done.

    Parameters
    ----------
    X : array_like
        The samples lie along the mode named "sample", or else the first. Dense and sparse
        data in memory is split into halves. Dense and listed data have entries held out.
        Sparse counts under the Poisson loss have single events held out.
    ranks : iterable of int
    n_starts : int
        For each rank.
    n_splits : int
        How often the samples are split into halves. It takes four or more, and order 3.
    holdout : float
        The share of the entries to predict from a fit to the others. Of small data,
        several such shares are held out in turn.
    model : {"cp", "parafac2"}
        For the second, `X` is slices, and it takes eight to split them.
    **cp_options
        For that function, such as `nonnegative` or `mask`. A `time_limit` holds for each
        rank.

    Returns
    -------
    RankScan

    Examples
    --------
    >>> X = npqn.datasets.add_noise(npqn.datasets.collinear_tensor((20, 20, 20), 2, 0.3), 1)
    >>> npqn.scan_ranks(X, range(1, 4)).suggested
    2
    """
    listed = sorted(
        {checks.integer("ranks", r) for r in checks.sequence("ranks", ranks, "integers")}
    )
    if not listed:
        raise ValueError("ranks must hold at least one rank")
    if not isinstance(cp_options.get("init", ""), str):
        raise ValueError("init must be a name, as no one start fits every rank")
    n_splits = checks.integer("n_splits", n_splits, 0)
    holdout = checks.number("holdout", holdout, 0, 1, "[)")
    checks.choice("model", model, SUBJECTS)
    known = defaults(SUBJECTS[model].entry)
    for name in sorted(cp_options.keys() - known.keys()):
        raise TypeError(f"model={model!r} takes no option {name}")
    progress = checks.flag("progress", cp_options.pop("progress", False))
    typed = written(scan_ranks, listed, keywords(scan_ranks, locals()) | cp_options)
    subject = SUBJECTS[model](X, cp_options.pop("mask", None), listed[-1])
    shape, dims = subject.tensor.shape, subject.tensor.dims
    asked = by_mode(cp_options.get("constraints"), len(shape), dims)
    for rank in listed:
        for_modes(asked, shape, rank, subject.tensor.labels)
    Limits.checked(cp_options.get("tol", 0), cp_options.get("max_iter", 0))
    with call(threads=cp_options.get("threads")), engine():
        options = cp_options | {"n_starts": n_starts}
        refits = Refits(subject, listed[-1], n_splits, holdout, options)
        done, notes = Study(subject, refits, options).run(listed, progress)
        found = verdict(subject, subject.tensor.data(), done)
    scan = RankScan(
        {each.result.rank: each.result for each in done},
        found.table,
        found.suggested,
        " ".join([found.reason, *notes]),
        found.candidates,
        {each.result.rank: each.halves.factors for each in done if each.halves},
        typed,
    )
    if cp_options.get("tol") != 0:
        # The table and the reason tell of the other ranks, and of degeneracy.
        best = scan.results[scan.suggested]
        told = tuple(each for each in best.findings if each.kind in _WARNED_OF)
        warn_about(replace(best, findings=told), f"At rank {best.rank}: ")
    return scan
