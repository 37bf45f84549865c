"""One combination of a model, data and options, which follows from a seed."""

import itertools
import zlib

import numpy as np

from walk.choices import (
    CONSTRAINTS,
    IN_MEMORY,
    LOSSES,
    MASKS,
    METHODS,
    STORAGES,
    UNITS,
)
from walk.models import MODELS

_EXPLICIT_STARTS = "positive", "signed", "lopsided"


def drawn(seed):
    """Return a seed's case. Most that would be refused are passed over for another."""
    for attempt in itertools.count():
        case = Case(seed, attempt)
        if not case.refusals() or case.rng("refused").random() < 0.1:
            return case
    raise AssertionError


class Case:
    """`X` is the data in the unit 1, and `weights` has 0 for its missing entries."""

    def __init__(self, *seed):
        self._seed, self.chosen = seed, {}
        self.model = MODELS[self._pick("model", list(MODELS), usual="cp", chance=0.6)]
        order = self._pick("order", self.model.orders)
        lengths = self._pick("lengths", [(1, 6), (15, 70 // order)], (4, 10), 0.15)
        self.shape = tuple(self.rng("shape").integers(*lengths, order).tolist())
        self.chosen["shape"] = self.shape
        self.rank = self._pick("rank", [1, 2, 2, 3])
        self.storage = self._pick("storage", list(STORAGES), "C", 0.7)
        self._draw_options(order)
        self._draw_data()

    def __repr__(self):
        return ", ".join(f"{name}={value!r}" for name, value in self.chosen.items())

    def rng(self, name):
        """Return a choice's own generator, so that a new choice changes no other."""
        return np.random.default_rng([*self._seed, zlib.crc32(name.encode())])

    def _pick(self, name, among, usual=None, chance=1.0):
        rng = self.rng(name)
        if rng.random() >= chance:
            return usual
        self.chosen[name] = among[rng.integers(len(among))]
        return self.chosen[name]

    def _option(self, name, among, usual, chance):
        return self._pick(name, among, usual, chance if name in self.model.takes else 0)

    def _draw_options(self, order):
        sizes = range(1, order + 1)
        subsets = [s for n in sizes for s in itertools.combinations(range(order), n)]
        self.method = self._pick("method", METHODS, "auto", 0.4)
        self.n_starts = self._pick("n_starts", [2, 3], 1, 0.15)
        starts = *self.model.named_starts, *_EXPLICIT_STARTS
        self.start = self._pick("start", starts, "auto", 0.55)
        self.start_is_signed = self.start == "signed"
        self.sweep = self._option("sweep", ["symmetric"], "forward", 0.15)
        self.loss = self._option("loss", list(LOSSES), "squared", 0.45)
        self.modes = self._option("modes", subsets, subsets[-1], 0.25)
        self.nonnegative = self._option("nonnegative", subsets + subsets[-1:] * 3, (), 0.45)
        self.fixed = self._option("fixed", subsets, (), 0.3 * (self.start in starts[2:]))
        self.ridge = self._option("ridge", ["auto", "auto", 1e-3, 0.1, 3.0], 0, 0.3)
        self.constraints, rng = {}, self.rng("constraints")
        if "constraints" in self.model.takes and rng.random() < 0.45:
            for _ in range(rng.integers(1, 4)):
                mode, name = int(rng.integers(order)), str(rng.choice(list(CONSTRAINTS)))
                self.constraints[mode] = sorted({*self.constraints.get(mode, ()), name})
            self.chosen["constraints"] = self.constraints
        # float32 has a narrow range, and a ridge is about the square of the unit.
        largest = 1e30 if self.storage == "float32" else 1e150 if self.ridge else np.inf
        units = [unit for unit in UNITS if 1 / largest < unit < largest]
        self.unit = self._pick("unit", units, 1.0, 0.4 if LOSSES[self.loss].degree else 0)

    def _draw_data(self):
        rng = self.rng("data")
        signed = self._pick("signed data", [True], False, 0.25)
        rank = max(1, self.rank + self._pick("surplus rank", [-1, 1, 1], 0, 0.3))
        draw = rng.standard_normal if signed else lambda shape: rng.random(shape) ** 2
        X = self.model.array(self, self.model.random_parts(self, draw, rank))
        X /= np.sqrt(np.mean(X**2))
        X += self._pick("noise", [0, 0.01, 0.1, 0.1, 0.3]) * rng.standard_normal(X.shape)
        X = np.float64(LOSSES[self.loss].observe(rng, X))
        X *= rng.random(X.shape) >= self._pick("zeros", [0.3, 0.7], 0, 0.12)
        self.X = np.float64(np.float32(X)) if self.storage == "float32" else X
        mask = self._pick("mask", list(MASKS), None, 0.45)
        self.weights = MASKS[mask](rng, X.shape) if mask else np.ones(X.shape, bool)
        self.is_weighted = self.weights.dtype != bool
        in_memory = self.storage in IN_MEMORY
        self.gaps_are_nan = not self.is_weighted and self._pick(
            "gaps as NaN", [True], not in_memory, 0.5 if mask else 0
        )

    def refusals(self):
        """Return the patterns of the errors that this case may get."""
        found = list(self.model.refusals(self))
        if self.is_weighted and self.storage not in IN_MEMORY:
            found.append("mask")
        if self.storage == "sparse" and not self.weights.all():
            found.append("gaps")
        if not self.weights.any():
            found.append("missing|no data|observed")
        return found

    def data(self, unit, folder):
        """Return the data as it is stored, and its mask."""
        X, mask = self.X * unit, None
        if self.gaps_are_nan:
            X[~self.weights] = np.nan
        elif self.is_weighted or not self.weights.all():
            X[self.weights == 0] = 1e3 * unit  # which must not matter
            mask = self.weights.copy()
        if self.storage == "listed" and mask is None:
            mask = "listed"
        return STORAGES[self.storage](X, folder), mask

    def ridge_unit(self, unit):
        return unit ** (LOSSES[self.loss].degree - 2 / len(self.shape))

    def options(self, unit):
        """Return the arguments of the fit, but for the data and the mask."""
        loss, ridge = LOSSES[self.loss], self.ridge
        if ridge and ridge != "auto":
            ridge *= self.ridge_unit(unit)
        offered = {
            "sweep": self.sweep,
            "loss": loss.given(unit),
            "modes": self.modes,
            "nonnegative": self.nonnegative,
            "fixed": self.fixed,
            "ridge": ridge,
            "constraints": {
                mode: [CONSTRAINTS[name].given for name in names]
                for mode, names in self.constraints.items()
            },
        }
        return {
            **{name: offered[name] for name in self.model.takes},
            **(self.model.own_options(self) or {"rank": self.rank}),
            "method": self.method,
            "init": self._init(unit),
            "n_starts": self.n_starts,
            "max_iter": 25 if self.storage == "dask" else 150,  # whose passes are slow
            "threads": 1,
        }

    def _init(self, unit):
        if self.start not in _EXPLICIT_STARTS:
            return self.start
        rng = self.rng("init")
        draw = rng.standard_normal if self.start_is_signed else rng.random
        head, factors, *_ = self.model.random_parts(self, draw, self.rank)
        if self.start == "lopsided":
            factors = [a * 10.0 ** rng.uniform(-3, 3, a.shape[1]) for a in factors]
        return head * unit, factors
