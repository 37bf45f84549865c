"""Entries of a factor that gaps leave open, so that least squares fits noise to them."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._core.findings import Finding
from npqn._fitting.inputs import Input

# Added to a normal matrix with a unit diagonal, it keeps every standard error finite.
_DAMPING = 1e-14
# Gaps leave entries open if they multiply their standard errors by more than this,
_INFLATION = 5
#: and if those errors come to this much of a unit column. On simulated dyes they came to
#: 0.19 or more wherever the fit was false, and on real spectra to less than 0.01.
OPEN = 0.03


class OpenEntries(NamedTuple):
    mode: int
    component: int
    rows: Indices


def inverse_diagonals(normals: Array) -> Array:
    """Those of a stack of normal matrices, whose own diagonals are about 1 or less."""
    rank = normals.shape[-1]
    inverses = np.linalg.inv(normals + _DAMPING * rank * np.eye(rank))
    diagonals: Array = np.abs(np.einsum("irr->ir", inverses))
    return diagonals


def open_in(mode: int, errors: Array, even: Array) -> Iterator[OpenEntries]:
    """From a factor's standard errors, and those that evenly spread gaps would give."""
    errors = np.where(errors > _INFLATION * even, errors, 0)
    for component in np.flatnonzero(np.linalg.norm(errors, axis=0) > OPEN):
        column = errors[:, component]
        rows = np.flatnonzero(column >= min(OPEN, column.max() / 2))
        yield OpenEntries(mode, int(component), rows)


def about_open(unsettled: Iterable[OpenEntries], X: Input, remedy: str) -> list[Finding]:
    """Return a finding for each mode that has any."""
    findings, listed = [], sorted(unsettled, key=lambda each: each[:2])
    for mode, group in itertools.groupby(listed, key=lambda each: each.mode):
        own = {each.component: X.named(each.rows, mode) for each in group}
        places = "; ".join(f"component {number} in {rows}" for number, rows in own.items())
        message = (
            f"The gaps leave entries of the factors open, so they may show false peaks: "
            f"{places}. Use {remedy}, or leave out those slices."
        )
        findings.append(Finding("open-entries", message, mode, tuple(own)))
    return findings
