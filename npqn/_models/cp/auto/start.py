"""The start "auto" for CP: several starts race on a compressed copy of the data."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.race import race
from npqn._fitting.reduction import Reduction
from npqn._models.cp.auto.algebraic import by_eigenvectors
from npqn._models.cp.auto.choice import projected_modes, shared_modes
from npqn._models.cp.auto.compression import Rough, rough_size
from npqn._models.cp.auto.projection import projection, projection_at
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.model import balanced, normalized
from npqn._models.cp.problem import CPProblem
from npqn._models.cp.starts import random_starts, scaled_to_data, workable
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.costs import passes_are_cheap
from npqn._tensor.work import contraction_work

_RANDOM_STARTS = 4
# Where about half of the entries or more are missing, most starts run away into the gaps.
_RANDOM_STARTS_WITH_MANY_GAPS = 12
# Far enough to tell one minimum from another, and no further.
_ROUGH = Limits(1e-4, 60)
# The first race's runners-up join that on a core with a pattern of gaps, as they find
# minima that random starts do not.
_RUNNERS_UP = 2
# Starts race on the data itself while their number, times its entries and the rank, is
# at most this.
_BUDGET = 20_000_000
# A race may take the first work, in entries times the rank, or that of so many iterations
# on the data. A row of a factor counts as the last number of entries for each component.
_SMALL_WORK, _PASSES, _PER_ROW = 100_000_000, 10, 2
# A model that misses at most this fraction of the core's weakest direction has all the
# components, and any better one would lie close to it.
_DOUBTLESS = 0.1
# A core is clear of the noise if its slice at the rank has so many times the squared norm
# of its last. Minima were missed up to 2.3.
_CLEAR = 4


def race_pays(problem: CPProblem) -> bool:
    """Return whether a race on the core costs little, or little beside the fit itself."""
    rank, shape = problem.rank, problem.data.tensor.shape
    core = [min(size, rough_size(rank)) for size in shape]
    rows = sum(
        size if n in problem.constraints.nonnegative else core[n]
        for n, size in enumerate(shape)
    )
    iteration = rank * (math.prod(core) + _PER_ROW * rank * rows)
    work = (1 + _RANDOM_STARTS) * _ROUGH.max_iter * iteration
    return work <= max(_SMALL_WORK, _PASSES * rank * contraction_work(problem.data.tensor))


def raced_start(problem: CPProblem, rough: Rough | None) -> Array:
    """The race is without gaps and constraints, and its winner then races with them."""
    randoms, rank = random_starts(problem), problem.rank
    if rough is None:
        return next(randoms)
    bases, core = rough
    free = CPProblem(core, rank, problem.sweep_kind, Constraints())
    enough = _beyond_doubt(rough, rank)
    ends = race(free, _entrants(free), _ROUGH, enough)
    ranking = (problem.lifted(free.unpack(x), bases) for x in ends)
    if problem.data.gaps is None and not problem.constraints.any:
        return next(ranking)

    ranking = (
        workable(problem, scaled_to_data(problem, problem.layout.unpack(x)))
        for x in ranking
    )
    if problem.data.gaps is not None:
        return _race_with_gaps(problem, ranking, randoms, bases)
    starts = itertools.chain([next(ranking)], itertools.islice(randoms, _RANDOM_STARTS))
    if projected_modes(problem) or _affordable_starts(problem, {}) < _RANDOM_STARTS:
        return _race_on(projection(problem, core, bases), starts)
    return race(problem, starts, _ROUGH, enough)[0]


def warmed(
    problem: CPProblem, rough: Rough | None, starts: Iterator[Array]
) -> Iterator[Array]:
    """Further starts, which make their first iterations on the core if that is safe.

    A core that has lost a component to noise would lead them all to one poor minimum.
    """
    plain = problem.data.gaps is None and not problem.constraints.any
    if not (
        rough and plain and projected_modes(problem) and _is_clear(rough, problem.rank)
    ):
        return starts
    small = projection(problem, rough.core, rough.bases)
    return (_race_on(small, [start]) for start in starts)


def _is_clear(rough: Rough, rank: int) -> bool:
    cut = (n for n, basis in rough.bases.items() if basis.shape[1] < len(basis))
    squares = rough.squares()
    return all(squares[mode][rank - 1] >= _CLEAR * squares[mode][-1] for mode in cut)


def _beyond_doubt(rough: Rough, rank: int) -> float:
    """An objective so low that no other minimum can be lower."""
    squares = rough.squares()
    if min(map(len, squares)) < rank:
        return -math.inf
    outside = rough.core.squared_norm - squares[0].sum()
    return float(outside + _DOUBTLESS * min(each[rank - 1] for each in squares)) / 2


def _race_with_gaps(
    problem: CPProblem,
    ranking: Iterator[Array],
    randoms: Iterator[Array],
    bases: Mapping[int, Array],
) -> Array:
    """Only a pattern survives compression, so other gaps leave the data as it is."""
    gaps, rank, winner = problem.data.gaps, problem.rank, next(ranking)
    assert gaps is not None
    shared = {mode: bases[mode] for mode in shared_modes(problem, rough_size(rank))}
    wanted = _RANDOM_STARTS_WITH_MANY_GAPS if gaps.present < 0.6 else _RANDOM_STARTS
    if not (count := min(wanted, _affordable_starts(problem, shared))):
        return winner
    if not shared:
        starts = itertools.chain([winner], itertools.islice(randoms, count))
        return race(problem, starts, _ROUGH)[0]
    starts = itertools.chain(
        [winner],
        itertools.islice(randoms, _RANDOM_STARTS - _RUNNERS_UP),
        itertools.islice(ranking, _RUNNERS_UP),
        randoms,
    )
    small = projection_at(Point(problem, winner), shared)
    return _race_on(small, itertools.islice(starts, 1 + count))


def _race_on(small: Reduction[CPProblem], starts: Iterable[Array]) -> Array:
    return small.to_full(race(small.problem, map(small.from_full, starts), _ROUGH)[0])


def _affordable_starts(problem: CPProblem, bases: Mapping[int, Array]) -> int:
    """How many random starts there is time for, on the data projected on some bases."""
    tensor = problem.data.tensor
    if not bases and not passes_are_cheap(tensor):
        return 0
    sizes = (
        bases[n].shape[1] if n in bases else size for n, size in enumerate(tensor.shape)
    )
    return _BUDGET // (problem.rank * math.prod(sizes))


def _entrants(core: CPProblem) -> Iterator[Array]:
    values = core.data.tensor.project({}).values.astype(float, copy=False)
    if (algebraic := by_eigenvectors(values, core.rank)) is not None:
        yield core.layout.pack(balanced(*normalized(algebraic)))
    for _ in range(_RANDOM_STARTS):
        yield scaled_to_data(
            core, [current().rng.standard_normal(s) for s in core.layout.shapes]
        )
