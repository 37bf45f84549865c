"""Data as a scan fits it: what differs between the kinds of model."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from npqn._core.labeled import LabeledTensor, sample_mode
from npqn._cp.components import Components
from npqn._cp.entry import cp
from npqn._cp.runs import SharedInput
from npqn._fitting.inputs import Input
from npqn._parafac2.entry import LEAST_SLICES, parafac2
from npqn._parafac2.inputs import SliceInput
from npqn._tensor.data import Data
from npqn.diagnostics._consistency import consistency_of, core_consistency


class Subject(Protocol):
    #: What `fit` is given; and the same as one tensor, to be split and to hold entries out.
    given: Any
    tensor: Input
    sample_mode: int
    #: Those whose factors the halves of the samples should share, if there are so many.
    shared_modes: list[int]
    least_samples: int
    #: The shape of a tensor in which a CP component has the freedom that one has here.
    freedom: tuple[int, ...]
    fit: Callable[..., Components]

    def consistency(self, data: Data, model: Components) -> float: ...


class _CP:
    fit, least_samples = staticmethod(cp), 4

    def __init__(self, X: Any, mask: Any, largest_rank: int) -> None:
        self.given = self.tensor = SharedInput(X, mask, largest_rank)
        self.freedom, self.sample_mode = self.tensor.shape, sample_mode(self.tensor.dims)
        modes = range(len(self.freedom))
        # A matrix's components can be rotated at will, so its halves would never agree.
        self.shared_modes = [n for n in modes if n != self.sample_mode and len(modes) > 2]

    def consistency(self, data: Data, model: Components) -> float:
        return consistency_of(data, model.weights, model.factors)


class _Parafac2:
    fit, least_samples = staticmethod(parafac2), 2 * LEAST_SLICES

    def __init__(self, X: Any, mask: Any, largest_rank: int) -> None:
        self.given = given = SliceInput(X, mask)
        given.check_rank(largest_rank)
        self._padded: LabeledTensor = given.padded()
        self.tensor = Input(self._padded)
        self.freedom = math.prod(self.tensor.shape[:2]), self.tensor.shape[2]
        self.sample_mode, self.shared_modes = 0, [2]

    def consistency(self, data: Data, model: Components) -> float:
        return core_consistency(self._padded, model)


SUBJECTS: dict[str, Any] = {"cp": _CP, "parafac2": _Parafac2}
