"""The ridge "auto": a Gaussian prior on the factors, set against the noise.

It settles what the data leaves open, and hardly moves the rest.
"""

import math

from npqn._core.arrays import Array
from npqn._models.cp.auto.choice import automatic
from npqn._models.cp.model import normalized
from npqn._models.cp.problem import CPProblem
from npqn._models.cp.uncertainty import Uncertainty, prior
from npqn._solver.loop import solve
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits

# As multiples of the prior. The first bounds a degenerate fit, and raised the error of
# real data by 0.5% at most. Open entries need the second: simulated dyes then matched
# the truth best at 10, nearly always by 0.98 or more.
_STRENGTH, _STRENGTH_IF_OPEN = 3, 10
# The most that it may take off the weight of a component that stands out of the noise.
_MOST_SHRINKAGE = 0.1
# A rough fit, whose residual is within a few percent of the best.
_ROUGH = Limits(1e-3, 30)


def noise_ridge(problem: CPProblem, start: Array) -> float:
    """In the unit of the user's data, from a start for the problem without a ridge."""
    point = solve(Point(problem, start), automatic(problem, _ROUGH), _ROUGH).point
    noise = Uncertainty(point, problem.relative_error(point) ** 2 * problem.squared_norm)
    strength = _STRENGTH_IF_OPEN if any(noise.open_entries()) else _STRENGTH
    return ridge_for(problem, point.x, noise.variance, strength)


def ridge_for(
    problem: CPProblem, x: Array, variance: float, strength: float = _STRENGTH
) -> float:
    """From a rough fit, and the variance of the noise."""
    ridge = min(strength * prior(problem, variance), _harmless(problem, x, variance))
    unit = problem.data.scale / problem.factor_scale
    if ridge and not 0 < ridge * unit * unit < math.inf:
        raise ValueError(
            "ridge='auto' would be beyond the range of float64 for X; multiply X by a "
            "constant that brings it nearer to 1"
        )
    return ridge * unit * unit


def _harmless(problem: CPProblem, x: Array, variance: float) -> float:
    """A ridge takes the fraction ridge / w^(2 - 2 / order) off a lone weight w."""
    shape, gaps = problem.data.tensor.shape, problem.data.gaps
    share = gaps.mean_weight if gaps else 1
    # About the weight of the best single component of white noise.
    floor = math.sqrt(variance / share) * sum(map(math.sqrt, shape))
    weights = normalized(problem.layout.unpack(x))[0]
    weakest = weights.min(where=weights > floor, initial=max(weights.max(), floor))
    return float(_MOST_SHRINKAGE * share * weakest ** (2 - 2 / len(shape)))
