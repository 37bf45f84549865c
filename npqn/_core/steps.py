"""The record of what was done to data before a fit."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from npqn._core.arrays import Array

#: From a mode to the number that each of its slices was divided by.
Scales: TypeAlias = dict[int, Array]


@dataclass(frozen=True, eq=False, repr=False)
class Step(ABC):
    """One step of preparation, with what it takes to repeat it on new samples.

    The fields are saved, so they hold only arrays, tuples and what JSON can hold.
    """

    #: That of the function of `npqn.prepare` that takes this step.
    name: ClassVar[str]
    #: The keywords of a result's `prepare` that it uses, such as the new samples' blank.
    _keywords: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def _repeat(self, X: Any, given: Mapping[str, Any]) -> Any:
        """Take this step on a `LabeledTensor` of new samples, whose values may be changed.

        `given` holds the measurements that were passed as keywords.
        """

    def _scales_after(self, scales: Scales) -> Scales:
        """Return the data's scales after this step, from those before it."""
        return scales

    @abstractmethod
    def __repr__(self) -> str:
        """Tell what was done, in a few words."""


class Preparation(tuple[Step, ...]):
    """The steps that led to some data, in their order. It prints a line for each."""

    __slots__ = ()

    @property
    def _scales(self) -> Scales:
        """Return what the slices that are left have been divided by."""
        scales: Scales = {}
        for step in self:
            scales = step._scales_after(scales)
        return scales

    def __repr__(self) -> str:
        lines = (f"{number}. {step}" for number, step in enumerate(self, 1))
        return "\n".join(lines) or "No preparation"


UNPREPARED = Preparation()


def checked_preparation(steps: object, shape: tuple[int, ...]) -> Preparation:
    if not (isinstance(steps, tuple) and all(isinstance(step, Step) for step in steps)):
        raise TypeError("preparation must be that of other data, or of a result")
    preparation = Preparation(steps)
    for mode, scales in preparation._scales.items():
        if scales.shape != shape[mode : mode + 1]:
            raise ValueError(
                f"the preparation has scaled {scales.size} slices of mode {mode}, which "
                f"does not suit the shape {shape}; cut data with npqn.prepare.select"
            )
    return preparation
