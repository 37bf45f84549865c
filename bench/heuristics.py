"""Each heuristic of "auto", as the patches that switch it off.

A patch is a module below npqn, a name in it, and the value that the name is given.
"""

from math import inf

from npqn._models.cp.losses import counts_runs
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.stopping import Limits


def always(value):
    return lambda *arguments: value


def random_counts(problem, *_):
    return counts_runs._random_starts(problem)


AUTO, TUCKER = "_models.cp.auto.", "_models.tucker.auto."
START, RACE, PARAFAC2 = AUTO + "start", "_fitting.race", "_models.parafac2.auto"
NONNEGATIVE = "_models.tucker.nonnegative."

HEURISTICS = {
    "Shortening a long mode": [("_tensor.algebra.shortening", "_LEAST_SHRINKAGE", inf)],
    "Ending a start at a known minimum": [("_fitting.known_minima", "_SAME", 0)],
    "Multi-start: ending when two agree": [(RACE, "_AGREEMENT", -1e-12)],
    "Multi-start: dropping a start that joins the best": [(RACE, "_ALIKE", inf)],
    "Multi-start: dropping a slow start": [(RACE, "_PACE", 10**6)],
    "Compression: more sweeps while noisy": [("_tensor.algebra.compress", "_CLEAR", 0)],
    "CP: subspace expansion": [(AUTO + "choice", "projected_modes", always(()))],
    "CP: one read of the data for each step": [
        ("_tensor.storage.dense", "_LEAST_SLAB_WORK", inf),
        ("_tensor.storage.chunked", "roomy", always(False)),
    ],
    "CP: short modes left whole": [(AUTO + "choice", "_TINY", 0)],
    "CP: projecting a pattern of missing values": [
        (AUTO + "choice", "shared_sizes", always({}))
    ],
    "CP: higher cost of an inexact core": [(AUTO + "choice", "_INEXACT_SURPLUS", 2.5)],
    "CP: giving up a poor expansion": [(AUTO + "expansion", "_MOST_POOR_STEPS", inf)],
    "CP: L-BFGS first, with missing values": [(AUTO + "expansion", "_NEAR", inf)],
    "CP: reviving lost components": [(AUTO + "revival", "_LOST", 0)],
    "CP start: algebraic": [(START, "by_eigenvectors", always(None))],
    "CP start: accepting a close fit at once": [(START, "_beyond_doubt", always(-inf))],
    "CP start: further starts on the core": [(START, "_is_clear", always(False))],
    "CP start: more with many missing values": [
        (START, "_RANDOM_STARTS_WITH_MANY_GAPS", 4)
    ],
    "CP start: runners-up": [(START, "_RUNNERS_UP", 0)],
    "CP start: random starts on the data": [(START, "_BUDGET", 0)],
    "Completion: ending early": [(AUTO + "completion", "_DOUBTLESS", 0)],
    "Counts: least-squares starts": [
        ("_models.cp.losses.counts_runs", "_fits_to_roots", random_counts)
    ],
    "Counts: annealed starts": [
        ("_models.cp.losses.counts_runs", "_annealed_starts", random_counts)
    ],
    "Huber: clipping a second time": [
        (
            "_models.cp.losses.robust_runs",
            "RobustRuns._robust_start",
            lambda self, problem, start, least: self._refined(
                problem, self._least_squares(self._tame, start), least
            ),
        )
    ],
    "Tucker: float32 first": [(TUCKER + "rough", "_LEAST_ENTRIES", inf)],
    "Tucker: subspace iteration after float32": [
        (TUCKER + "rough", "_Refiner._polished", lambda self, x: self._exact.advance(x, 1))
    ],
    "Tucker: confining long modes": [(TUCKER + "sweep", "_SHRINKAGE", inf)],
    "Tucker: giving up confining": [(TUCKER + "linearized", "_MOST_POOR_STEPS", inf)],
    "Tucker: adaptive inner tolerance": [(TUCKER + "linearized", "_MARGIN", 0)],
    "Tucker: eliminating a mode": [(TUCKER + "linearized", "_ELIMINABLE", 0)],
    "Tucker: projecting a pattern of missing values": [
        (TUCKER + "scaled", "shared_sizes", always({}))
    ],
    "Tucker: a short L-BFGS history": [
        (TUCKER + "linearized", "_INNER_METHOD", MONOTONE_LBFGS)
    ],
    "Non-negative Tucker start: purest mixtures": [(NONNEGATIVE + "runs", "_purest", abs)],
    "PARAFAC2: lossless compression": [("_models.parafac2.slices", "_SHORTER", 0)],
    "Tucker start: sketch": [(TUCKER + "start", "_SAVING", inf)],
    "Tucker start: growing ranks": [(TUCKER + "continuation", "_GROWTH", 1000)],
    "Tucker start: growing them on a core": [
        (TUCKER + "continuation", "sweepable", always(False))
    ],
    "Tucker start: HOOI before missing values": [
        (
            "_models.tucker.runs",
            "_APPROACH",
            Limits(1, 0),
        )
    ],
    "Non-negative Tucker: turning the factors": [(NONNEGATIVE + "turns", "_MOST_WORK", 0)],
    "Non-negative Tucker start: on a core": [(NONNEGATIVE + "runs", "_SMALL", inf)],
    "PARAFAC2: subspace expansion": [(PARAFAC2, "_SURPLUS", inf)],
    "PARAFAC2 start: accepting a close fit at once": [(PARAFAC2, "_DOUBTLESS", -inf)],
    "PARAFAC2 start: first without bounds": [(PARAFAC2, "Starts.relaxed", lambda _, x: x)],
}
