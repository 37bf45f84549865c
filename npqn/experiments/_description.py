"""What an experiment is."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Self

from npqn.experiments._problems import Problem


class Trial(NamedTuple):
    """What a problem is made from.

    Attributes
    ----------
    seed : int
        The trial's number, from 1. Seed 0 is for whatever all trials share.
    small : bool
        Whether a small version is wanted, to try things out.
    mnist : path-like or None
    """

    seed: int
    small: bool
    mnist: str | os.PathLike[str] | None


@dataclass(frozen=True)
class Row:
    """One method of an experiment.

    Parameters
    ----------
    label : str
    method : str or method object
    sweep : {"forward", "symmetric"}
    max_iter : int, optional
        In place of the experiment's.
    paper : int, optional
        The mean iterations that the paper prints.
    paper_failed : bool
        Whether the paper marks it as not always converging.
    """

    label: str
    method: Any
    _: KW_ONLY
    sweep: str = "forward"
    max_iter: int | None = None
    paper: int | None = None
    paper_failed: bool = False


@dataclass(frozen=True)
class Experiment:
    """Methods to compare on some problems, and when to stop them.

    Parameters
    ----------
    name : str
        It names the files that are written.
    title : str
    problems : mapping
        From a caption to a function that makes a `CP`, `Tucker` or `Linear` from a
        `Trial`. Every row runs on each.
    rows : sequence of Row
    tol : float
        A trial has converged once the problem's measure is below this.
    max_iter, max_eval, time_limit
        A trial that reaches one of these first is a failure.
    curves : bool
        Whether it is a figure: one trial, drawn iteration by iteration.
    needs_mnist : bool
    """

    name: str
    title: str
    problems: Mapping[str, Callable[[Trial], Problem]]
    rows: Sequence[Row]
    _: KW_ONLY
    tol: float = 1e-7
    max_iter: int = 1000
    max_eval: float = math.inf
    time_limit: float = math.inf
    curves: bool = False
    needs_mnist: bool = False

    def __post_init__(self) -> None:
        if not (self.problems and self.rows):
            raise ValueError("an experiment needs at least one problem and one row")
        if not all(isinstance(row, Row) for row in self.rows):
            raise TypeError("rows must be npqn.experiments.Row objects")

    def with_rows(self, *rows: Row) -> Self:
        """The same experiment with more rows."""
        return replace(self, rows=(*self.rows, *rows))
