"""Data as a scan fits it: what differs between the kinds of model."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol, cast

from npqn._core.arrays import is_matrix
from npqn._core.labeled import LabeledTensor, sample_mode
from npqn._fitting.inputs import Input
from npqn._fitting.results.calls import defaults
from npqn._models.cp import request as cp_request
from npqn._models.cp.components import Components
from npqn._models.cp.entry import cp
from npqn._models.cp.runs import SharedInput
from npqn._models.parafac2 import request as parafac2_request
from npqn._models.parafac2.entry import parafac2
from npqn._models.parafac2.inputs import SliceInput
from npqn._models.parafac2.result import Parafac2Result
from npqn._tensor.data import Data
from npqn.diagnostics._consistency import least_consistency, tlviz_consistency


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
    #: The public function whose keyword arguments a request takes.
    entry: Callable[..., Components]

    def part(self, X: Any, mask: Any, largest_rank: int) -> Any:
        """Take in a part of the `tensor`, once for all the fits to it."""

    def request(
        self, X: Any, rank: int, options: Mapping[str, Any]
    ) -> cp_request.Request | parafac2_request.Request:
        """Check a fit of the `given` data, or of a `part`."""

    def consistency(self, data: Data, model: Components) -> float: ...


class _CP:
    entry, least_samples = staticmethod(cp), 4

    def __init__(self, X: Any, mask: Any, largest_rank: int) -> None:
        self.given = self.tensor = SharedInput(X, mask, largest_rank)
        self.freedom, self.sample_mode = self.tensor.shape, sample_mode(self.tensor.dims)
        modes = () if is_matrix(self.freedom) else range(len(self.freedom))
        # A matrix's components can be rotated at will, so its halves would never agree.
        self.shared_modes = [n for n in modes if n != self.sample_mode]

    def part(self, X: Any, mask: Any, largest_rank: int) -> SharedInput:
        return SharedInput(X, mask, largest_rank)

    def request(self, X: Any, rank: int, options: Mapping[str, Any]) -> cp_request.Request:
        return cp_request.Request(X, rank, {**defaults(cp), **options})

    def consistency(self, data: Data, model: Components) -> float:
        return least_consistency(data, model.weights, model.factors)


class _Parafac2:
    entry, least_samples = staticmethod(parafac2), 2 * parafac2_request.LEAST_SLICES

    def __init__(self, X: Any, mask: Any, largest_rank: int) -> None:
        self.given = given = SliceInput(X, mask)
        given.check_rank(largest_rank)
        self._padded: LabeledTensor = given.padded()
        self.tensor = Input(self._padded)
        self.freedom = math.prod(self.tensor.shape[:2]), self.tensor.shape[2]
        self.sample_mode, self.shared_modes = 0, [2]

    def part(self, X: Any, mask: Any, largest_rank: int) -> SliceInput:
        return SliceInput(X, mask)

    def request(
        self, X: Any, rank: int, options: Mapping[str, Any]
    ) -> parafac2_request.Request:
        return parafac2_request.Request(X, rank, {**defaults(parafac2), **options})

    def consistency(self, data: Data, model: Components) -> float:
        projected = Input(cast(Parafac2Result, model)._projected(self._padded, None))
        return tlviz_consistency(projected.data(), model.weights, model.factors)


SUBJECTS: dict[str, Any] = {"cp": _CP, "parafac2": _Parafac2}
