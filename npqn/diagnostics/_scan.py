"""The choice of a CP model's rank."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn import _checks
from npqn._cp.degeneracy import SUSPECT
from npqn._cp.entry import cp
from npqn._cp.result import CPResult
from npqn._cp.runs import SharedInput
from npqn._fitting.open_entries import OPEN_ENTRIES
from npqn._fitting.overshoot import lies_in_gaps
from npqn._progress import progress_bar
from npqn._solver.status import DegeneracyWarning, Status
from npqn._solver.stopping import interruption
from npqn._tensor.algebra.models import cp_squared_norm
from npqn._tensor.data import Data
from npqn._warnings import warn
from npqn.diagnostics._consistency import CoreTooLargeError, consistency_of
from npqn.diagnostics._factors import degeneracy
from npqn.kernels._runtime import engine

_LEAST_CONSISTENCY = 50
# A component must explain this many times what the best one would of pure noise.
_LEAST_GAIN = 2
# An error this small leaves nothing to explain, and errors this close are one minimum's.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class RankScan:
    """CP models of several ranks. It prints as a table.

    Attributes
    ----------
    results : dict
        From each rank to its `CPResult`.
    table : list of dict
        For each rank: ``rank``, ``relative_error``, ``core_consistency`` (None where
        the core is too large), ``agreement`` (the share of starts that reached the
        best error), ``degeneracy``, ``status`` and ``objection`` (why it is not sound,
        or "").
    suggested : int
        The largest rank without an objection, or failing that the smallest.
    reason : str
    """

    results: Mapping[int, CPResult]
    table: list[dict[str, Any]]
    suggested: int
    reason: str

    def __repr__(self) -> str:
        lines = ["rank  relative error  core consistency  starts agree  degeneracy  status"]
        notes = []
        for row in self.table:
            consistency = row["core_consistency"]
            shown = "-" if consistency is None else f"{consistency:.3g}"
            lines.append(
                f"{row['rank']:4}  {row['relative_error']:14.6g}  {shown:>16}  "
                f"{row['agreement']:12.0%}  {row['degeneracy']:10.2f}  {row['status']}"
            )
            if row["objection"] and row["rank"] < self.suggested:
                notes.append(f"Rank {row['rank']} is not sound, as {row['objection']}.")
        return "\n".join([*lines, *notes, self.reason])


def scan_ranks(
    X: Any, ranks: Iterable[int], *, n_starts: int = 5, **cp_options: Any
) -> RankScan:
    """Fit CP models of several ranks, and suggest one.

    A rank is sound unless its model is degenerate, lies mostly in the gaps, has a core
    consistency below 50, or improves on the rank before it by little more than fitting
    noise would. The largest sound rank is suggested. It is a guide: look at the factors.
    The data is taken in and compressed once for all the ranks.

    Parameters
    ----------
    X : array_like
    ranks : iterable of int
    n_starts : int
        For each rank.
    **cp_options
        For `cp`, such as `nonnegative` or `mask`. A `time_limit` holds for each rank.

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
        {_checks.integer("ranks", r) for r in _checks.sequence("ranks", ranks, "integers")}
    )
    if not listed:
        raise ValueError("ranks must hold at least one rank")
    if not isinstance(cp_options.get("init", ""), str):
        raise ValueError("init must be a name, as no one start fits every rank")
    results, shared = {}, SharedInput(X, cp_options.pop("mask", None), listed[-1])
    shown = _checks.flag("progress", cp_options.pop("progress", False))
    with progress_bar(shown, "ranks", len(listed)) as bar:
        for rank in listed:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DegeneracyWarning)  # the table shows it
                results[rank] = cp(shared, rank, n_starts=n_starts, **cp_options)
            bar.update()
            if interruption.is_set():
                break
    with engine(cp_options.get("threads")) as running:
        table = _table(shared.data(running), results.values())
    scan = RankScan(results, table, *_suggestion(table))
    message = results[scan.suggested].message
    if OPEN_ENTRIES in message and cp_options.get("tol") != 0:
        warn(f"At rank {scan.suggested}: {message}", DegeneracyWarning)
    return scan


def _table(data: Data, results: Iterable[CPResult]) -> list[dict[str, Any]]:
    table, before = [], (0, 1.0)
    for result in results:
        row = _row(data, result)
        if before[1] < _NEGLIGIBLE:
            objection = f"rank {before[0]} already fits exactly"
        else:
            objection = _flaw(data, result, row) or _needlessness(data, result, *before)
        table.append(row | {"objection": objection})
        before = result.rank, result.relative_error
    return table


def _row(data: Data, result: CPResult) -> dict[str, Any]:
    try:
        consistency = consistency_of(data, result.weights, result.factors)
    except CoreTooLargeError:
        consistency = None
    error = result.relative_error
    margin = _NEGLIGIBLE * max(error, _NEGLIGIBLE**0.5)
    agreeing = np.abs(result.start_errors - error) <= margin
    return {
        "rank": result.rank,
        "relative_error": error,
        "core_consistency": consistency,
        "agreement": float(agreeing.mean()),
        "degeneracy": degeneracy(result),
        "status": result.status,
    }


def _flaw(data: Data, result: CPResult, row: dict[str, Any]) -> str:
    factors = [result.factors[0] * (result.weights / data.scale), *result.factors[1:]]
    if lies_in_gaps(data, cp_squared_norm(factors)):
        return "it is far larger in the gaps than on the data"
    # A matrix's components can be rotated at will, and their congruence with them.
    cancelling = len(factors) > 2 and row["degeneracy"] < SUSPECT
    if cancelling or result.status == Status.DEGENERATE:
        return "it is degenerate"
    consistency = row["core_consistency"]
    if consistency is not None and consistency < _LEAST_CONSISTENCY:
        return f"its core consistency is only {consistency:.3g}"
    return ""


def _needlessness(data: Data, result: CPResult, rank: int, error: float) -> str:
    """`rank` and `error` are those of the model before."""
    shape, present = data.tensor.shape, data.gaps.present if data.gaps else 1
    # About the part of white noise that its best single component explains.
    noise_share = sum(map(math.sqrt, shape)) ** 2 / (present * math.prod(shape))
    # In a tiny tensor noise explains nearly anything, and only a near fit is telling.
    left_by_noise = max(1 - _LEAST_GAIN * noise_share, 0.1) ** (result.rank - rank)
    if (result.relative_error / error) ** 2 > left_by_noise:
        return "it gains little more than fitting noise would"
    return ""


def _suggestion(table: list[dict[str, Any]]) -> tuple[int, str]:
    sound = [place for place, row in enumerate(table) if not row["objection"]]
    if not sound:
        rank, objection = table[0]["rank"], table[0]["objection"]
        return rank, f"No rank looks sound, not even the smallest, {rank}: {objection}."
    rank, beyond = table[sound[-1]]["rank"], table[sound[-1] + 1 :]
    reason = f"Rank {rank} is suggested, as the largest that is sound"
    if not beyond:
        return rank, f"{reason}; it is also the largest tried, so try higher ones."
    return rank, f"{reason}; rank {beyond[0]['rank']} is not, as {beyond[0]['objection']}."
