"""The fits of a scan, rank by rank, each only as closely as its verdict needs."""

from dataclasses import replace
from typing import Any

from npqn._core import checks
from npqn._core.context import current, within
from npqn._core.findings import Finding
from npqn._core.progress import progress_bar
from npqn._fitting.results.calls import defaults, written
from npqn._models.cp.components import Components
from npqn._solver.status import Status
from npqn.diagnostics._evidence import Evidence, adds_nothing
from npqn.diagnostics._holdout import Predictions
from npqn.diagnostics._refits import Refits
from npqn.diagnostics._subjects import Subject

# At this stationarity, a component that matters has shown itself in the error.
_ROUGH_TOL = 1e-3


class Study:
    def __init__(self, X: Subject, refits: Refits, options: dict[str, Any]) -> None:
        self._X, self._refits, self._options, self._ridged = X, refits, options, False
        self._tol = (defaults(X.entry) | options)["tol"]
        # A rough fit may have to be repeated, which a rank's time limit has no room for.
        self._screens = 0 < self._tol < _ROUGH_TOL and options.get("time_limit") is None

    def run(self, ranks: list[int], progress: bool) -> tuple[list[Evidence], list[str]]:
        """Return the ranks that were done, and what is to be said of the study."""
        done: list[Evidence] = []
        with progress_bar(progress, "ranks", len(ranks)) as bar:
            try:
                for rank in ranks:
                    context = current().timed(self._options.get("time_limit"))
                    with within(replace(context, progress=bar)):
                        extended = self._extended(done, rank)
                    if not (done and context.interrupted):
                        done = extended
                    if context.interrupted:
                        break
                    bar.update()
            except KeyboardInterrupt:
                if not done:
                    raise
        notes = []
        if self._ridged and (first := next((e for e in done if e.open_entries), None)):
            notes.append(
                f"From rank {first.result.rank} on the fits use ridge='auto', as the gaps "
                "leave entries of the factors open."
            )
        if len(done) < len(ranks):
            notes.append(f"The scan was interrupted after rank {done[-1].result.rank}.")
        return done, notes

    def _extended(self, done: list[Evidence], rank: int) -> list[Evidence]:
        """Return the evidence with one more rank.

        A rank that seems to gain on rough fits may owe that to their roughness, so they
        are all made again in full.
        """
        doubtful = self._screens and done and self._adds_nothing(done)
        if doubtful and (screened := self._screened(done, rank)):
            return [*done, screened]
        full = [each for each in done if not each.rough]
        for each in [*(rough.result.rank for rough in done[len(full) :]), rank]:
            full.append(self._tested(full, each))
        return full

    def _screened(self, done: list[Evidence], rank: int) -> Evidence | None:
        """Return the evidence that rules a rank out, if a rough fit gives any."""
        evidence = self._fitted(rank, {"tol": _ROUGH_TOL})
        if not self._adds_nothing([*done, evidence]):
            evidence.predictions = self._held_out(evidence.result, _ROUGH_TOL)
            if not self._adds_nothing([*done, evidence]):
                return None
        best, *others = (_abandoned(each, self._tol) for each in evidence.result.starts)
        return replace(evidence, result=best._with_starts(others), rough=True)

    def _tested(self, done: list[Evidence], rank: int) -> Evidence:
        evidence = self._fitted(rank, {})
        evidence.predictions = self._held_out(evidence.result)
        # The smallest rank is suggested if no other is, and so is always tested.
        if not (done and self._adds_nothing([*done, evidence])):
            with current().progress.phase("split-half validation"):
                evidence.halves = self._refits.halves(evidence.result)
        return evidence

    def _held_out(self, result: Components, tol: float = 0) -> Predictions | None:
        with current().progress.phase("cross-validation"):
            return self._refits.held_out(result, tol)

    def _adds_nothing(self, ranks: list[Evidence]) -> bool:
        return adds_nothing(self._X, self._X.tensor.data(), ranks)

    def _fitted(self, rank: int, changes: dict[str, Any]) -> Evidence:
        result = self._fit(rank, changes)
        open_entries = self._ridged or any(
            f.kind == "open-entries" for f in result.findings
        )
        if open_entries and self._options.get("ridge") is None and not current().expired:
            self._options["ridge"], self._ridged = "auto", True
            result = self._fit(rank, changes)
        return Evidence(result, open_entries)

    def _fit(self, rank: int, changes: dict[str, Any]) -> Components:
        """Each rank is the very fit that its own call would give."""
        options = self._options | changes
        with within(replace(current(), rng=checks.generator(options.get("rng", 0)))):
            request = self._X.request(self._X.given, rank, options)
            request.warn_of_data()
            return request.fit(written(self._X.entry, rank, options))


def _abandoned(rough: Components, tol: float) -> Components:
    """Return a fit that met only the rough tolerance, with a status that says so."""
    reached = rough.history.stationarity[-1:]
    if not rough.converged or (reached.size and reached[0] <= tol):
        return rough
    finding = Finding(
        "not-converged",
        f"Abandoned short of tol={tol:g}, as the scan had ruled this rank out; to finish "
        "the fit, pass this result as init.",
    )
    findings = finding, *rough.findings
    message = " ".join(each.message for each in findings)
    return replace(rough, status=Status.ABANDONED, findings=findings, message=message)
