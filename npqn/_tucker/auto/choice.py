"""The method "auto" for Tucker."""

from collections.abc import Iterable

from npqn._arrays import Array
from npqn._fitting.fit import Fit, Options, fit
from npqn._tucker.auto.linearized import Linearized
from npqn._tucker.auto.long_mode import shortened
from npqn._tucker.problem import Projected, TuckerProblem


def fit_automatically(
    problem: TuckerProblem, starts: Iterable[Array], options: Options
) -> Fit[Projected]:
    method = Linearized(options.limits)
    short = shortened(problem) if options.limits.max_iter else None
    if short is None:
        return fit(problem, starts, method, options)
    fitted = fit(short, map(short.from_full, starts), method, options)
    return fitted.moved_to(problem, short.to_full(fitted.run.point.x))
