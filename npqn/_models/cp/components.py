"""What the results of CP and PARAFAC2 share: components with weights, and constraints."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn._core.labeled import labels_along
from npqn._core.steps import Scales
from npqn._core.warning import joined, numbered, warn
from npqn._fitting.results.arrays import Variable
from npqn._fitting.results.base import Decomposition
from npqn._fitting.results.columns import unit_columns
from npqn._models.cp.constraints import Constraints, shapes_of
from npqn._models.cp.model import normalized
from npqn.constraints import _named
from npqn.constraints._base import kept_scales


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Components(Decomposition):
    weights: Array
    nonnegative: tuple[int, ...]
    ridge: float
    _constraints: _named.ByMode | None = None
    #: That of the data, which a penalty may depend on.
    _norm: float | None = None

    @property
    def constraints(self) -> _named.ByMode:
        """From a mode's number to the list of its `npqn.constraints`."""
        return {mode: list(own) for mode, own in (self._constraints or {}).items()}

    @property
    def rank(self) -> int:
        """The number of components."""
        return len(self.weights)

    def _choices(self) -> dict[str, Any]:
        """Return the arguments that give a fit to part of the data the same objective."""
        return {"nonnegative": self.nonnegative, "constraints": self.constraints}

    def _for_rows(
        self,
        mode: int,
        count: int,
        order: Sequence[int],
        labels: NDArray[Any] | None = None,
    ) -> Constraints:
        """Return the constraints on a mode's new rows, in data with some order of modes."""
        asked = [each for each in self.constraints.get(mode, ()) if each._transfers]
        if labels is None and self.labels and count == len(self.factors[mode]):
            labels = self.labels[mode]
        own = [each._for_mode(count, self.rank, labels) for each in asked]
        for each in own:
            if count != len(self.factors[mode]) and not each._comparable:
                warn(
                    f"The new rows are made {each._name} among themselves, so they cannot "
                    f"be compared with the model's own in mode {mode}."
                )
        levels = [(self._norm or 0) / math.sqrt(len(factor)) for factor in self.factors]
        sizes, units = normalized(self.factors)
        sizes, dampings = (
            np.where(sizes * self.weights > 0, sizes * self.weights, np.inf),
            [],
        )
        for n in self.constraints.keys() - {mode}:
            for each in (each for each in self.constraints[n] if each._degree):
                bound = each._for_mode(
                    len(units[n]), self.rank, labels_along(self.labels, n)
                )
                penalty = bound._penalty(units[n], np.ones(self.rank), levels[n])
                dampings.append(each._degree * penalty * sizes ** (each._degree - 2))
        place, nonnegative = order.index(mode), tuple(map(order.index, self.nonnegative))
        return Constraints(
            nonnegative,
            ridge=self.ridge,
            shapes=shapes_of({place: own}, nonnegative),
            levels={place: levels[mode]},
            damping=np.sum(dampings, axis=0) if dampings else None,
        )

    def _kept_scales(self, mode: int) -> NDArray[np.bool_]:
        """Return which columns of a factor have a scale of their own, and no unit norm."""
        return kept_scales(self.constraints.get(mode, ()), self.rank)

    def _rescaled(self, scales: Scales) -> Self:
        weights, factors = self.weights, list(self.factors)
        for mode, own in scales.items():
            factor, kept = factors[mode] * own[:, None], self._kept_scales(mode)
            units, norms = unit_columns(factor)
            factors[mode] = np.where(kept, factor, units)
            weights = weights * np.where(kept, 1, norms)
        return replace(self, weights=weights, factors=factors)

    def _misfit(self) -> float:
        """Return the relative error with any penalties, to tell the better of two fits."""
        if self._constraints and self._norm and 0 < (self.objective or 0) < math.inf:
            return math.sqrt(2 * (self.objective or 0)) / self._norm
        return self.relative_error

    def _comparable(self) -> list[Array]:
        """Return the factors, as those of another model can be compared with them."""
        return self.factors

    def _variables(self) -> dict[str, Variable]:
        return {
            "weights": Variable(self.weights, ("component",), ("component", "weight")),
            **{
                f"factor_{mode}": Variable(factor, (mode, "component"))
                for mode, factor in enumerate(self.factors)
            },
        }

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {
            "nonnegative": self.nonnegative,
            "ridge": self.ridge,
            "constraints": _named.saved(self.constraints),
            "norm": self._norm,
        }

    @classmethod
    def _members(
        cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> dict[str, Any]:
        return super()._members(facts, arrays) | {
            "nonnegative": tuple(map(int, facts["nonnegative"])),
            "ridge": float(facts["ridge"]),
            "_constraints": _named.restored(
                facts.get("constraints", {}), len(facts["modes"])
            ),
            "_norm": facts.get("norm") and float(facts["norm"]),
        }

    def _summary(self) -> dict[str, Any]:
        return {
            "rank": self.rank,
            "weights": self.weights.tolist(),
            "ridge": self.ridge,
            "constraints": _named.saved(self.constraints),
        }

    def _component(self, number: int) -> str:
        return f"{number}: weight {self.weights[number]:.3g}"

    def _size(self) -> str:
        parts = [f"rank {self.rank}"]
        if len(self.nonnegative) == len(self.factors):
            parts.append("non-negative")
        elif self.nonnegative:
            parts.append(f"non-negative in {numbered('mode', self.nonnegative)}")
        for mode, own in self.constraints.items():
            parts.append(f"mode {mode} {joined(each._name for each in own)}")
        return ", ".join(parts)
