"""The line search of Moré and Thuente (ACM Trans. Math. Software 20, 1994, 286-307)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from npqn._core import checks
from npqn._solver.line_search.base import Line, LineSearch, Step
from npqn._solver.problem import Problem

# Their constants. Until a minimizer is bracketed, each move is this many times the last.
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 4.0
# Afterwards two trials must cut the bracket to this fraction, or it is bisected.
_SHRINKAGE = 0.66
# Ours: how much of a move is kept when the objective at its end is not finite.
_RETREAT = 0.1


class _Sample(NamedTuple):
    length: float
    value: float  # the objective, less that at the origin
    slope: float

    def tilted(self, slope: float) -> Self:
        """The same sample of the function less a line through the origin."""
        return self._replace(
            value=self.value - slope * self.length, slope=self.slope - slope
        )


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


def _cubic_minimizer(a: _Sample, b: _Sample) -> float:
    """NaN if the interpolating cubic has no minimum."""
    width = b.length - a.length
    theta = a.slope + b.slope - 3 * (b.value - a.value) / width
    scale = max(abs(theta), abs(a.slope), abs(b.slope)) or 1.0
    discriminant = (theta / scale) ** 2 - (a.slope / scale) * (b.slope / scale)
    if not discriminant > 0:
        return math.nan
    root = math.copysign(scale * math.sqrt(discriminant), width)
    return a.length + width * _ratio(root - a.slope + theta, 2 * root - a.slope + b.slope)


def _next_length(best: _Sample, trial: _Sample, far: _Sample | None) -> float:
    """Their four cases. `far` is the other end of the bracket, once there is one."""
    move = trial.length - best.length
    cubic = _cubic_minimizer(best, trial)
    if trial.value > best.value:
        secant_slope = (trial.value - best.value) / move
        quadratic = best.length + move * _ratio(best.slope, 2 * (best.slope - secant_slope))
        if abs(cubic - best.length) < abs(quadratic - best.length):
            return cubic
        return (cubic + quadratic) / 2

    def distance(length: float) -> float:
        return abs(length - trial.length)

    secant = best.length + move * _ratio(best.slope, best.slope - trial.slope)
    if (trial.slope > 0) != (best.slope > 0):
        return max(secant, cubic, key=distance)
    limit = trial.length + _MOST_GROWTH * move if far is None else far.length
    if abs(trial.slope) >= abs(best.slope):
        return limit if far is None else _cubic_minimizer(trial, far)
    if not (cubic - trial.length) * move > 0:
        cubic = limit
    if far is None:
        return min(max(secant, cubic, trial.length + _LEAST_GROWTH * move), limit)
    furthest = trial.length + _SHRINKAGE * (limit - trial.length)
    return min(secant, cubic, furthest, key=distance)


@dataclass(frozen=True)
class MoreThuente(LineSearch):
    """Moré and Thuente's search for a step that meets the strong Wolfe conditions.

    If it finds none, or the direction does not descend, the method forgets its
    history and searches along one sweep's move (in the plain forms, down the gradient).

    Parameters
    ----------
    decrease : float
        The objective must fall by this fraction of what its initial slope promises.
    curvature : float
        The magnitude of the slope must fall to this fraction of the initial one.
    initial_step : float
        The first step that is tried.
    max_eval : int
        How many steps are tried at most.

    Examples
    --------
    >>> loose = npqn.LBFGS("plain", line_search=npqn.MoreThuente(curvature=0.9))
    """

    decrease: float = 1e-4
    curvature: float = 1e-2
    initial_step: float = 1.0
    max_eval: int = 20

    def __post_init__(self) -> None:
        checks.number("decrease", self.decrease, 0, 1, ends="()")
        checks.number("curvature", self.curvature, 0, 1, ends="()")
        checks.number("initial_step", self.initial_step, ends="()")
        checks.integer("max_eval", self.max_eval)

    def _check(self, problem: Problem[Any]) -> None:
        if not problem.has_gradient:
            raise ValueError(
                "line_search='more-thuente' needs the gradient: pass jac, or use 'modbt'"
            )

    def _search(self, line: Line, iteration: int) -> Step | None:
        step, wolfe = self._bracket(line)
        return step if wolfe else None

    def _recover(self, line: Line) -> Step | None:
        if line.initial_slope() > 0:
            line = Line(line.origin, -line.curve.direction)
        return self._bracket(line)[0]

    def _bracket(self, line: Line) -> tuple[Step | None, bool]:
        """The best step found, if any, and whether it meets the conditions."""
        origin = line.origin
        rounding = origin.problem.rounding(origin)
        start = _Sample(0.0, 0.0, line.initial_slope())
        if not -math.inf < start.slope < 0:
            return None, False
        promised = self.decrease * start.slope
        best, best_step = start, None
        far: _Sample | None = None
        wall = math.inf  # the shortest step that was not finite
        widths = [math.inf, math.inf]
        modified = True
        length = float(self.initial_step)

        for _ in range(self.max_eval):
            step = line.step(length)
            value = step.point.objective - origin.objective
            slope = step.slope() if math.isfinite(value) else math.nan
            if not math.isfinite(slope):
                wall = length
                length = best.length + _RETREAT * (length - best.length)
                continue
            if abs(value - best.value) <= rounding:
                # The difference is noise, so the slopes alone say what it is.
                value = best.value + (length - best.length) * (best.slope + slope) / 2
            trial = _Sample(length, value, slope)
            sufficient = value <= promised * length
            if sufficient and abs(slope) <= -self.curvature * start.slope:
                return step, True

            # Their modified function, the objective less the promised decrease, guides
            # the search away from a step that is lower but not low enough.
            modified = modified and not (sufficient and slope >= 0)
            tilt = promised if modified and not sufficient and value <= best.value else 0
            seen, seen_best = trial.tilted(tilt), best.tilted(tilt)
            length = _next_length(seen_best, seen, far and far.tilted(tilt))
            if seen.value > seen_best.value:
                far = trial
            else:
                if (seen.slope > 0) != (seen_best.slope > 0):
                    far = best
                best, best_step = trial, step

            if far is not None:
                low, high = sorted((best.length, far.length))
                widths.append(high - low)
                if not low < length < high or widths[-1] >= _SHRINKAGE * widths[-3]:
                    length = (low + high) / 2
                if not low < length < high:
                    break
            elif length >= wall:
                length = (best.length + wall) / 2
            if length == best.length:
                break
        return best_step, False
