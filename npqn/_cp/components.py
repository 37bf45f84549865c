"""What the results of CP and PARAFAC2 share: components with weights, and constraints."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from npqn._arrays import Array
from npqn._cp.degeneracy import SUSPECT, worst_pair
from npqn._fitting.results.base import Decomposition
from npqn._io.saving.contents import Variable


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Components(Decomposition):
    weights: Array
    nonnegative: tuple[int, ...]
    ridge: float

    @property
    def rank(self) -> int:
        """The number of components."""
        return len(self.weights)

    def _choices(self) -> dict[str, Any]:
        """The arguments that give a fit to part of the data the same objective."""
        return {}

    def _misfit(self) -> float:
        """It tells the better of two fits to the same data, as a norm would."""
        return self.relative_error

    def _comparable(self) -> list[Array]:
        """The factors, as those of another model can be compared with them."""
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
        return {
            "modes": list(range(len(self.factors))),
            "nonnegative": self.nonnegative,
            "ridge": self.ridge,
        }

    @classmethod
    def _members(
        cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> dict[str, Any]:
        return {
            "weights": arrays["weights"],
            "factors": [arrays[f"factor_{mode}"] for mode in range(len(facts["modes"]))],
            "nonnegative": tuple(map(int, facts["nonnegative"])),
            "ridge": float(facts["ridge"]),
        }

    def _summary(self) -> dict[str, Any]:
        return {"rank": self.rank, "weights": self.weights.tolist(), "ridge": self.ridge}

    def _doubts(self) -> list[str]:
        live = [self.factors[0] * (self.weights > 0), *self.factors[1:]]
        congruence, *pair = worst_pair(live)
        if self.converged and len(live) > 2 and congruence < SUSPECT:
            told = "Components {} and {} largely cancel, and should not be interpreted."
            return [*super()._doubts(), told.format(*pair)]
        return super()._doubts()

    def _component(self, number: int) -> str:
        return f"{number}: weight {self.weights[number]:.3g}"

    def _size(self) -> str:
        return f"rank {self.rank}"
