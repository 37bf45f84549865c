"""The starts of non-negative Tucker, and the form in which its answer is given."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from npqn._arrays import Array
from npqn._fitting.fit import Fit, Options, fit
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._tensor.data import Data
from npqn._tucker.hosvd import bases_for_ranks
from npqn._tucker.nonnegative.blocks import best_core
from npqn._tucker.nonnegative.problem import NonnegativeProblem, Work
from npqn._tucker.sizes import Sizes
from npqn._tucker.starts import Given

_TOL, _MAX_ITER = 1e-3, 30


def fit_nonnegative(
    data: Data, sizes: Sizes, init: str | Given, options: Options
) -> Fit[Work]:
    problem = NonnegativeProblem(data, sizes, options.sweep)
    starts = _Starts(problem, options)
    others = (starts.around(factors) for factors in starts.random())
    return fit(
        problem,
        itertools.chain([starts.first(init)], others),
        options.method or MONOTONE_LBFGS,
        options,
    )


class _Starts:
    def __init__(self, problem: NonnegativeProblem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._tensor = problem.data.complete()

    def around(self, factors: Mapping[int, Array], core: Array | None = None) -> Array:
        """The point with these factors, and unless it is given the best core for them."""
        problem, units = self._problem, {}
        start = np.zeros(problem.layout.shapes[-1]) if core is None else core
        for mode, factor in factors.items():
            factor = factor.copy()
            if problem.data.gaps:
                factor[problem.data.gaps.empty[mode]] = 0
            start, units[mode] = problem.with_unit_columns(start, factor, mode)
        if core is None:
            projected = np.asarray(self._tensor.project(units).values, np.float64)
            start = best_core(start, {n: a.T @ a for n, a in units.items()}, projected)
        return problem.placed(start, units)

    def random(self) -> Iterator[dict[int, Array]]:
        shapes = dict(zip(self._problem.modes, self._problem.layout.shapes, strict=False))
        while True:
            yield {mode: self._options.rng.random(shape) for mode, shape in shapes.items()}

    def first(self, init: str | Given) -> Array:
        problem = self._problem
        if isinstance(init, Given):
            factors = dict(zip(problem.modes, init.factors, strict=True))
            if min(a.min() for a in [*init.factors, init.core] if a is not None) < 0:
                return self.around({mode: np.abs(a) for mode, a in factors.items()})
            return self.around(
                factors, None if init.core is None else init.core / problem.data.scale
            )
        if init == "random":
            return self.around(next(self.random()))
        bases = bases_for_ranks(self._tensor, problem.sizes.asked, False)
        return self.around({mode: np.abs(basis) for mode, basis in bases.items()})


def in_order(problem: NonnegativeProblem, x: Array) -> tuple[Array, list[Array]]:
    """Unit columns, in the order of the norms of the core's slices."""
    core, factors = problem.parts(x)
    for mode, factor in factors.items():
        core, factors[mode] = problem.with_unit_columns(core, factor, mode)
    for mode, factor in factors.items():
        squares = np.sum(core**2, tuple(n for n in range(core.ndim) if n != mode))
        order = np.argsort(-squares, kind="stable")
        core, factors[mode] = core.take(order, mode), np.ascontiguousarray(factor[:, order])
    return np.ascontiguousarray(core), list(factors.values())
