"""What the components of a CP or PARAFAC2 model show about its fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, is_matrix
from npqn._core.findings import Finding
from npqn._core.warning import joined, numbered
from npqn._fitting.findings import of_run
from npqn._fitting.fit import Fit
from npqn._models.cp.components import Components
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.degeneracy import SUSPECT, worst_pair
from npqn._models.cp.model import normalized
from npqn._solver.status import Status
from npqn.constraints import Constraint, Orthogonal

# A component is dead if its weight is at most this fraction of the data's norm.
_DEAD = 1e-8
# Two starts have one error if their misfits differ by this fraction, or are this small.
_SAME_ERROR = 1e-7
# A component of one has no counterpart in the other if it matches none this well.
_ALIKE = 0.9

# Known entries pin a mixing if it changes them by this much, in columns of unit norm.
_INDEPENDENT = 1e-6

_MATRIX = Finding(
    "not-unique",
    "A model of a matrix is in general not unique: mixtures of its components fit equally "
    "well, so do not take them for pure ones.",
)


def of_components(
    fitted: Fit[Any],
    weights: Array,
    factors: Sequence[Array],
    constraints: Constraints,
    remedies: Sequence[str],
) -> list[Finding]:
    """Return the findings of a run and its model, whose weights are in the fit's unit."""
    findings = list(of_run(fitted, remedies))
    live = weights > _DEAD * fitted.problem.squared_norm**0.5
    if not (fitted.lies_in_gaps or is_matrix(list(map(len, factors)))):
        congruence, *pair = worst_pair([factors[0] * live, *factors[1:]])
        named = f"{numbered('component', pair)} (congruence {congruence:.3f})"
        advice = f"try {joined(remedies, 'or')}."
        if fitted.status == Status.DEGENERATE and congruence < 0:
            told = f"{named} diverge and cancel, so they mean nothing; {advice}"
            told = f"{fitted.message.removesuffix('.')}: {told}"
            findings[0] = Finding("degenerate", told, components=tuple(pair))
        elif congruence < SUSPECT:
            told = f"If {named} go on cancelling, {advice}"
            if fitted.status == Status.CONVERGED:
                told = f"The {named} largely cancel, so do not interpret them; {advice}"
            findings.append(Finding("degenerate", told, components=tuple(pair)))
    if fitted.problem.squared_norm and not live.all():
        findings += _dead(live, constraints)
    return findings


def remedies(constraints: Constraints, free: Sequence[int], automatic: bool) -> list[str]:
    """Return what may bound a model, and is not yet asked for.

    `free` is the modes that can be non-negative, and `automatic` whether the ridge can be.
    """
    if constraints.ridge:
        found = ["a larger ridge"]
    else:
        found = ["ridge='auto'" if automatic else "a small ridge"]
    if not {*constraints.nonnegative, *constraints.fixed} >= {*free}:
        found.append(
            "more non-negative modes" if constraints.nonnegative else "nonnegative"
        )
    return [*found, "a lower rank"]


def _dead(live: NDArray[np.bool_], constraints: Constraints) -> Iterator[Finding]:
    """Without a penalty, a spare component of an exact fit is no surprise."""
    dead = tuple(np.flatnonzero(~live).tolist())
    cures = ["lower ridge"] if constraints.ridge else []
    if replace(constraints, ridge=0).shrinks:
        cures.append("lower its strength" if not cures else "lower the penalty's strength")
    if live.any() and cures:
        cure = joined([*cures, "try another start", "lower the rank"], "or")
        told = f"{len(dead)} of the {len(live)} components ({joined(dead)})"
        message = f"The penalty leaves no weight to {told}: {cure}."
        yield Finding("dead-component", message, components=dead)
    elif not live.any() and constraints.any:
        if constraints.nonnegative or not cures:
            cures.append("check that the data suits the constraints")
        cause = ", as the penalty leaves no weight to it" if constraints.shrinks else ""
        message = f"The model is zero{cause}: {joined(cures, 'or')}."
        yield Finding("dead-component", message, components=dead)


def of_matrix(factors: Sequence[Array], constraints: Constraints) -> list[Finding]:
    """A fixed factor leaves no rotation; nor do two orthogonal ones, or enough known."""
    shape = list(map(len, factors))
    if not is_matrix(shape) or factors[0].shape[1] == 1:
        return []
    long = [mode for mode, size in enumerate(shape) if size > 1]
    orthogonal = all(Orthogonal() in constraints.of_mode(mode) for mode in long)
    if orthogonal or constraints.fixed.keys() & set(long):
        return []
    return (
        [] if _pinned([(factors[n], constraints.of_mode(n)) for n in long]) else [_MATRIX]
    )


def _pinned(sides: Sequence[tuple[Array, Sequence[Constraint]]]) -> bool:
    """Return whether every small mixing of the components would change a known entry.

    A mixing adds ``A @ D`` to one factor and ``-B @ D.T`` to the other. A column may also
    be rescaled, as the weights take that up. So only D's diagonal may be left free.
    """
    rank, equations = sides[0][0].shape[1], []
    for side, (factor, own) in enumerate(sides):
        (unit,) = normalized([factor])[1]
        for known in (each._known for each in own if each._known is not None):
            for column in np.flatnonzero(~np.isnan(known).all(axis=0)):
                rows = unit[~np.isnan(known[:, column])]
                if np.nan_to_num(known[:, column]).any():  # and then only its shape counts
                    along = rows[:, column] / np.linalg.norm(rows[:, column])
                    rows = rows - np.outer(along, along @ rows)
                changes = np.zeros((rank, rank, rank))
                triangle = np.linalg.qr(rows).R
                changes[: len(triangle), :, column] = triangle
                equations.append(changes.mT if side else changes)
    if not equations:
        return False
    mixing = np.concatenate(equations)[:, ~np.eye(rank, dtype=bool)]
    return bool(np.linalg.matrix_rank(mixing, _INDEPENDENT) == rank * (rank - 1))


def with_starts(best: Components, others: Sequence[Components]) -> Any:
    """Return the best start, holding the others and any finding that they lead to."""
    if not others:
        return best._with_starts(())
    differing = set()
    misfit, (sizes, ours) = best._misfit(), normalized(best._comparable())
    sizes *= best.weights
    # Where that is already known, as it is of a matrix, the starts add nothing.
    known = any(each.kind == "not-unique" for each in best.findings)
    for other in others if best.converged and not known else ():
        if other.converged and other._misfit() - misfit <= _SAME_ERROR * (1 + abs(misfit)):
            pairs = zip(ours, normalized(other._comparable())[1], strict=True)
            matches = np.abs(np.prod([a.T @ b for a, b in pairs], axis=0)).max(axis=1)
            # A component that is lost in the error of an exact fit says nothing.
            weighty = sizes > 10 * _SAME_ERROR * sizes.max()
            differing.update(np.flatnonzero((matches < _ALIKE) & weighty).tolist())
    if not differing:
        return best._with_starts(others)
    finding = Finding(
        "not-unique",
        f"Starts reach the same error, but disagree on "
        f"{numbered('component', sorted(differing))}, so the model is not unique; try a "
        "lower rank, or more constraints.",
        components=tuple(sorted(differing)),
    )
    message = f"{best.message} {finding.message}"
    best = replace(best, findings=(*best.findings, finding), message=message)
    return best._with_starts(others)
