"""The method "auto" for Tucker, on data whose long mode is shortened first."""

import dataclasses
import itertools

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.fit import Fit, Options, fit
from npqn._models.tucker.auto.rough import RoughFirst
from npqn._models.tucker.auto.start import automatic_start
from npqn._models.tucker.problem import Projected, TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._models.tucker.starts import random_starts
from npqn._tensor.algebra.shortening import Shortening, shortening
from npqn.kernels._tall import orthonormalize


class _Shortened(TuckerProblem):
    def __init__(self, full: TuckerProblem, short: Shortening) -> None:
        self._full, self._short = full, short
        sizes = Sizes(short.tensor.shape, full.sizes.solved)
        data = dataclasses.replace(full.data, tensor=short.tensor)
        super().__init__(data, sizes, full.sweep_kind)

    def from_full(self, x: Array) -> Array:
        """A point that is at least as good."""
        bases, mode = self._full.unpack(x), self._short.mode
        return self.pack(bases | {mode: orthonormalize(self._short.short(bases[mode]))})

    def to_full(self, x: Array) -> Array:
        bases, mode = self.unpack(x), self._short.mode
        return self._full.pack(
            bases | {mode: orthonormalize(self._short.long(bases[mode]))}
        )

    def present(self, x: Array) -> list[Array]:
        return self._full.present(self.to_full(x))


def fit_automatically(
    problem: TuckerProblem, start: Array | None, options: Options
) -> Fit[Projected]:
    """Without a `start`, from the automatic one."""
    found = options.limits.max_iter and shortening(
        problem.data.tensor, problem.sizes.solved
    )
    if not found:
        return _fit(problem, start, options)
    short = _Shortened(problem, found)
    fitted = _fit(short, start if start is None else short.from_full(start), options)
    return fitted.lifted(problem, short.to_full)


def _fit(problem: TuckerProblem, start: Array | None, options: Options) -> Fit[Projected]:
    with current().progress.phase("choosing a start"):
        first = automatic_start(problem, current().rng) if start is None else start
    starts = itertools.chain([first], random_starts(problem, current().rng))
    return fit(problem, starts, RoughFirst(options.limits), options)
