"""The kinds of problem in an experiment, each with the paper's measure of convergence."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

import npqn


class Problem(Protocol):
    measure_name: str

    def measure(self, state: npqn.State) -> float:
        """What the experiment's tolerance bounds."""

    def solve(self, sweep: str, **options: Any) -> None:
        """Run from the start that all methods share."""

    def fingerprint(self) -> str:
        """It changes with the data, so that no saved trial is taken for another's."""


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in map(np.ascontiguousarray, arrays):
        digest.update(str(array.shape).encode())
        digest.update(array.data)
    return digest.hexdigest()


@dataclass(eq=False)
class CP:
    """CP from the factors `start`. The measure is the gradient's norm per unknown."""

    X: NDArray[Any]
    start: Sequence[NDArray[Any]]
    measure_name = "‖g‖ / unknowns"

    def measure(self, state: npqn.State) -> float:
        return state.gradient_norm / sum(factor.size for factor in self.start)

    def solve(self, sweep: str, **options: Any) -> None:
        npqn.cp(self.X, self.start[0].shape[1], init=self.start, sweep=sweep, **options)

    def fingerprint(self) -> str:
        return _digest(self.X, *self.start)


@dataclass(eq=False)
class Tucker:
    """Tucker from the HOSVD. The measure is the gradient's norm over the objective."""

    X: NDArray[Any]
    ranks: Sequence[int]
    measure_name = "‖g‖ / |f|"

    @cached_property
    def _start(self) -> npqn.TuckerResult:
        return npqn.hosvd(self.X, self.ranks)

    def measure(self, state: npqn.State) -> float:
        return state.gradient_norm / abs(state.objective)

    def solve(self, sweep: str, **options: Any) -> None:
        npqn.tucker(self.X, self.ranks, init=self._start, sweep=sweep, **options)

    def fingerprint(self) -> str:
        return _digest(self.X, self.ranks)


@dataclass(eq=False)
class Linear:
    """A linear system from zero, with SSOR. The measure is the relative residual."""

    A: Any
    b: NDArray[Any]
    omega: float
    measure_name = "‖b - Ax‖ / ‖b‖"

    def measure(self, state: npqn.State) -> float:
        return state.stationarity

    def solve(self, sweep: str, **options: Any) -> None:
        """A forward sweep is SOR, and a symmetric one SSOR."""
        make = npqn.linear.ssor if sweep == "symmetric" else npqn.linear.sor
        npqn.linear.solve(
            self.A, self.b, preconditioner=make(self.A, self.omega), **options
        )

    def fingerprint(self) -> str:
        return _digest(self.A @ self.b, self.b, self.omega)
