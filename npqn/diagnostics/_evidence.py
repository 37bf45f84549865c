"""What speaks for and against each rank, and the rule that weighs it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from npqn._core.arrays import Array, is_matrix
from npqn._core.warning import joined, numbered
from npqn._fitting.overshoot import lies_in_gaps
from npqn._fitting.results.comparison import leverages
from npqn._models.cp.components import Components
from npqn._models.cp.degeneracy import SUSPECT
from npqn._solver.status import Status
from npqn._tensor.algebra.models import cp_squared_norm
from npqn._tensor.data import Data
from npqn.diagnostics._consistency import CoreTooLargeError
from npqn.diagnostics._factors import match_score, unit_model, worst_congruence
from npqn.diagnostics._holdout import Predictions
from npqn.diagnostics._refits import Halves
from npqn.diagnostics._subjects import Subject
from npqn.losses import Squared
from npqn.losses._base import Loss

# A component must explain this many times what the best one would of pure noise.
_LEAST_GAIN = 2
# An error this small leaves nothing to explain, and errors this close are one minimum's.
_NEGLIGIBLE = 1e-6
# Each pair is for firm and for fair support. Core consistency; and the congruence that
# every component must reach between the halves, in at least this share of the splits.
_CONSISTENCY = 80, 50
_REPLICATION = (0.9, 0.8), (0.85, 0.4)
# A rank without support is still a candidate if its halves agree so well on average.
_NEARLY = 0.75
# A component is one sample's own beyond this leverage, among so many samples for each.
_OWN, _ENOUGH_SAMPLES = 0.9, 3
# The error bends at a rank if it falls this many times as steeply as at any later one,
# and by at least this share.
_BEND, _LEAST_FALL = 2, 0.1
# Past a bend, firm support needs half of the starts to agree. What follows so sharp a bend
# is mostly the trace of an artefact, which halves share; it needs this consistency too.
_SHARP_BEND, _PAST_SHARP = 5, 90
# Without such a fall, this share of the sum of squares is no component.
_TRACE = 1e-4
_MOST_CANDIDATES = 3
_OF_MATRIX = "its components are not unique, as mixtures of them fit a matrix equally well"
_NOT_UNIQUE = "its components are not unique, as starts reach its error with other ones"
_NONE, _FAIR, _FIRM = range(3)


@dataclass
class Evidence:
    """That of one rank."""

    result: Components
    open_entries: bool
    halves: Halves | None = None
    predictions: Predictions | None = None
    #: Whether it was only fitted closely enough to rule it out.
    rough: bool = False


class _Scored(NamedTuple):
    """One rank, by a loss that is the same for all."""

    rank: int
    #: The relative error; under another loss, that loss's root beside the first rank's.
    misfit: float
    #: The root of twice each held-out entry's loss, in the unit of the data's tensor.
    held_out: Array | None


class Verdict(NamedTuple):
    table: list[dict[str, Any]]
    candidates: list[int]
    suggested: int
    reason: str


class _Case(NamedTuple):
    rank: int
    objection: str
    strength: int
    bend: float
    support: list[str]
    doubts: list[str]


def verdict(subject: Subject, data: Data, ranks: list[Evidence]) -> Verdict:
    squared, scores = _loss(ranks)._least_squares, _scored(ranks, data.scale)
    # Core consistency needs least squares, and a matrix has 100 at any rank.
    has_core = squared and not is_matrix(subject.tensor.shape)
    table = [
        _row(subject if has_core else None, data, *each)
        for each in zip(ranks, scores, strict=True)
    ]
    cases: list[_Case] = []
    near = []
    for place, (evidence, row) in enumerate(zip(ranks, table, strict=True)):
        objection = _exactness(ranks[: place + 1]) or _flaw(data, evidence.result, row)
        objection = objection or _lack_of_gain(subject, data, squared, scores[: place + 1])
        losses = [
            later["held_out_loss"]
            for later, each in zip(table[place:], ranks[place:], strict=True)
            if each.predictions or not each.rough
        ]
        last = None not in losses and losses[1:] and losses[0] < min(losses[1:])
        case = _case(evidence, row, objection, _bend(scores, place), bool(last))
        earlier = max((each.bend for each in cases if not each.objection), default=0)
        if _is_suspect(row, case.bend, earlier):
            case = case._replace(strength=min(case.strength, _FAIR))
        cases.append(case)
        row["objection"] = case.objection
        if not objection and (row["split_half"] or 0) >= _NEARLY:
            near.append(case)
    sound = [case for case in cases if not case.objection]
    if not sound:
        rank, objection = cases[0].rank, cases[0].objection
        reason = f"No rank looks sound, not even the smallest, {rank}: {objection}."
        return Verdict(table, [rank], rank, reason)
    firmest = [case for case in sound if case.strength == _FIRM][-1:]
    best = firmest[0] if firmest and firmest[0].bend > _BEND else sound[-1]
    rivals = [case for case in sound if case.rank >= best.rank]
    if best.bend <= _BEND:  # below a bend the data plainly has more components
        rivals += [case for case in near if case.rank > sound[-1].rank][:1]
        rivals += [case for case in sound[::-1] if case.rank < best.rank]
    candidates = sorted(case.rank for case in rivals[:_MOST_CANDIDATES])
    return Verdict(table, candidates, best.rank, _reason(best, cases, candidates))


def _is_suspect(row: dict[str, Any], bend: float, earlier_bend: float) -> bool:
    """Return whether a rank lies past a bend, and has too little to be firm there."""
    consistency = row["core_consistency"] or 0
    if earlier_bend > _SHARP_BEND and consistency < _PAST_SHARP:
        return True
    # Halves may agree by the luck of their starts, which cannot outweigh two other signs.
    contradicted = consistency < 0 and bend <= _BEND
    return earlier_bend > _BEND and ((row["agreement"] or 0) < 0.5 or contradicted)


def adds_nothing(subject: Subject, data: Data, ranks: list[Evidence]) -> bool:
    """Return whether the last rank is ruled out for doing no better than smaller ones."""
    squared, scores = _loss(ranks)._least_squares, _scored(ranks, data.scale)
    return bool(_exactness(ranks) or _lack_of_gain(subject, data, squared, scores))


def _loss(ranks: list[Evidence]) -> Loss:
    loss: Loss = ranks[-1].result._choices().get("loss", Squared())
    return loss


def _scored(ranks: list[Evidence], scale: float) -> list[_Scored]:
    loss = _loss(ranks)
    held = [each.predictions and each.predictions.roots(loss, scale) for each in ranks]
    misfits = np.array([each.result._misfit() for each in ranks])
    if not loss._least_squares:
        if all(each is not None for each in held):  # as Huber's own loss differs by rank
            misfits = np.linalg.norm(np.array(held), axis=1)
        misfits /= misfits[0] or 1
    return [
        _Scored(e.result.rank, m, h) for e, m, h in zip(ranks, misfits, held, strict=True)
    ]


def _row(
    subject: Subject | None, data: Data, evidence: Evidence, scored: _Scored
) -> dict[str, Any]:
    """Without a `subject` there is no core consistency."""
    result, halves, roots = evidence.result, evidence.halves, scored.held_out
    try:
        consistency = subject.consistency(data, result) if subject else None
    except CoreTooLargeError:
        consistency = None
    error = result.relative_error
    margin = _NEGLIGIBLE * max(error, _NEGLIGIBLE**0.5)
    agreeing = np.abs(result.start_errors - error) <= margin
    loss = None if roots is None else float(data.unscaled(np.mean(roots**2) / 2))
    return {
        "rank": result.rank,
        "relative_error": error,
        "held_out_loss": loss,
        "split_half": halves and float(np.median(halves.congruences.mean(axis=1))),
        "core_consistency": consistency,
        "agreement": None if evidence.rough else float(agreeing.mean()),
        "similarity": _similarity(result),
        "degeneracy": worst_congruence(unit_model("result", result)),
        "open_entries": evidence.open_entries,
        "status": result.status,
    }


def _similarity(result: Components) -> float | None:
    """Return the mean factor match score of the other starts with the best one."""
    best = unit_model("result", result)
    others = [unit_model("result", start) for start in result.starts[1:]]
    scores = [match_score(best, other, weighted=True) for other in others]
    return min(float(np.mean(scores)), 1.0) if scores else None


def _flaw(data: Data, result: Components, row: dict[str, Any]) -> str:
    factors = [result.factors[0] * (result.weights / data.scale), *result.factors[1:]]
    if lies_in_gaps(data, cp_squared_norm(factors)):
        return "it is far larger in the gaps than on the data"
    # A matrix's components can be rotated at will, and their congruence with them.
    cancelling = not is_matrix(result.shape) and row["degeneracy"] < SUSPECT
    return "it is degenerate" if cancelling or result.status == Status.DEGENERATE else ""


def _exactness(ranks: list[Evidence]) -> str:
    """Of the last of these ranks."""
    if len(ranks) > 1 and ranks[-2].result.relative_error < _NEGLIGIBLE:
        return f"rank {ranks[-2].result.rank} already fits exactly"
    return ""


def _lack_of_gain(subject: Subject, data: Data, squared: bool, ranks: list[_Scored]) -> str:
    """Of the last of these ranks."""
    triviality = _triviality(subject.freedom, data, ranks) if squared else ""
    return triviality or _overfitting(ranks)


def _triviality(shape: tuple[int, ...], data: Data, ranks: list[_Scored]) -> str:
    """Of the last of these ranks."""
    *earlier, last = ranks
    rank, error = earlier[-1][:2] if earlier else (0, 1.0)
    present = data.gaps.present if data.gaps else 1
    # About the part of white noise that its best single component explains.
    noise_share = sum(map(math.sqrt, shape)) ** 2 / (present * math.prod(shape))
    # In a tiny tensor noise explains nearly anything, and only a near fit is telling.
    left_by_noise = max(1 - _LEAST_GAIN * noise_share, 0.1) ** (last.rank - rank)
    if last.misfit**2 > left_by_noise * error**2:
        return "it gains little more than fitting noise would"
    fall = error**2 - last.misfit**2
    if fall < _TRACE and last.misfit > (1 - _LEAST_FALL) * error:
        return "it adds only a trace"
    return ""


def _overfitting(ranks: list[_Scored]) -> str:
    """Of the last of these ranks."""
    *earlier, last = ranks
    for other in earlier[::-1]:
        if other.held_out is not None and last.held_out is not None:
            gains = other.held_out**2 - last.held_out**2
            if gains.mean() <= gains.std() / math.sqrt(len(gains)):
                return f"it predicts held-out entries no better than rank {other.rank}"
    return ""


def _bend(scores: list[_Scored], place: int) -> float:
    """How many times as steeply the error falls to this rank as to any later one.

    Rank 1 takes the data's mean, and so would always seem to bend.
    """
    ranks = np.array([0, *(each.rank for each in scores)])
    errors = np.maximum([1, *(each.misfit for each in scores)], _NEGLIGIBLE)
    slope, *later = (-np.diff(np.log(errors)) / np.diff(ranks))[place:]
    follows = ranks[place + 1] == ranks[place] + 1 > 1
    return (
        float(slope / max(*later, _NEGLIGIBLE))
        if follows and later and slope > _LEAST_FALL
        else 0
    )


def _case(
    evidence: Evidence, row: dict[str, Any], objection: str, bend: float, last: bool
) -> _Case:
    """`last` tells that all later ranks predict worse."""
    result, halves, consistency = evidence.result, evidence.halves, row["core_consistency"]
    strength, support, doubts = _NONE, [], []
    mode = result._sample_mode
    samples, telling, own = result.shape[mode], False, False
    if halves is not None:
        weakest = halves.congruences.min(axis=1)
        counts = [int(np.sum(weakest >= least)) for least, _ in _REPLICATION]
        met = [
            n >= share * len(weakest)
            for n, (_, share) in zip(counts, _REPLICATION, strict=True)
        ]
        scores = result.factors[mode] * (result.weights > 0)
        telling = samples >= _ENOUGH_SAMPLES * result.rank
        found = f"halves of the samples agree in {counts[1]} of {len(weakest)} splits"
        if own := telling and leverages(scores).max() > _OWN:
            doubts.append("one sample has a component to itself")
        elif any(met):
            strength = _FIRM if met[0] else _FAIR
            support.append(found)
        else:
            doubts.append(found.replace(" in ", " in only " if counts[1] else " in "))
    if consistency is None:
        strength = max(strength, _NONE if telling else _FAIR)
    elif consistency >= _CONSISTENCY[0 if telling else 1]:
        strength = max(strength, _FIRM if consistency >= _CONSISTENCY[0] else _FAIR)
        support.append(f"its core consistency is {consistency:.0f}")
    else:
        shown = f"only {consistency:.0f}" if consistency >= 0 else "negative"
        doubts.insert(0, f"its core consistency is {shown}")
    if last and not (telling and row["split_half"] < _NEARLY):
        strength = max(strength, _FAIR)
        support.append("it predicts held-out entries best")
    if bend > _BEND:
        strength = _FIRM
        support.append("the error levels off there")
    strength = min(strength, _FAIR) if own else strength
    objection = objection or (" and ".join(doubts) if strength == _NONE else "")
    if (row["agreement"] or 0) * len(result.start_errors) < 1.5 < len(result.start_errors):
        doubts.append("only one start found its best fit")
    if any(finding.kind == "not-unique" for finding in result.findings):
        doubts.append(_OF_MATRIX if is_matrix(result.shape) else _NOT_UNIQUE)
    if result.status != Status.CONVERGED:
        doubts.append("it has not converged")
    return _Case(result.rank, objection, strength, bend, support, doubts)


def _reason(best: _Case, cases: list[_Case], candidates: list[int]) -> str:
    reason = f"Rank {best.rank} is suggested, as "
    reason += joined(best.support) or "the largest that nothing rules out"
    reason += f"; against it, {joined(best.doubts)}" if best.doubts else ""
    if best is cases[-1]:
        reason += "; it is also the largest tried, so try higher ones."
    elif (following := cases[cases.index(best) + 1]).objection:
        reason += f"; rank {following.rank} is not, as {following.objection}."
    else:
        reason += f"; rank {following.rank} adds little, and has only weak support."
    if others := [rank for rank in candidates if rank != best.rank]:
        verb = "are" if len(others) > 1 else "is"
        reason += f" {numbered('Rank', others)} {verb} also possible."
    return reason
