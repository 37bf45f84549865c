"""Checks of single arguments. An error names the argument, its value and what would do."""

import math
import numbers
import reprlib
import sys
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array


def describe(value: object) -> str:
    """A short form of a value, for an error message."""
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def integer(name: str, value: object, minimum: int = 1) -> int:
    wanted = f"{name} must be an integer of at least {minimum}"
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{wanted}, not {describe(value)}")
    if value < minimum:
        raise ValueError(f"{wanted}, not {value}")
    return int(value)


def number(
    name: str, value: object, low: float = 0, high: float = math.inf, ends: str = "[)"
) -> float:
    """A real number in an interval, whose `ends` are written as in mathematics."""
    wanted = f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{wanted}, not {describe(value)}")
    result = float(value)
    above = result >= low if ends[0] == "[" else result > low
    below = result <= high if ends[1] == "]" else result < high
    if not (above and below):
        raise ValueError(f"{wanted}, not {value}")
    return result


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {describe(value)}")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    listed = ", ".join(map(repr, options))
    raise error(f"{name} must be one of {listed}, not {describe(value)}")


def function(name: str, value: object) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {describe(value)}")


def mode(name: str, value: object, order: int, dims: Sequence[str] | None = None) -> int:
    """The index of a mode, given as that or as one of the `dims` in any letter case.

    A negative one counts from the end, as in NumPy.
    """
    wanted = f"{name} must be a mode from 0 to {order - 1}"
    if dims and isinstance(value, str):
        alike = [n for n, dim in enumerate(dims) if dim.casefold() == value.casefold()]
        if value not in dims and len(alike) != 1:
            raise ValueError(f"{wanted} or one of {tuple(dims)}, not {value!r}")
        return dims.index(value) if value in dims else alike[0]
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        unnamed = ", as the modes have no names" * isinstance(value, str)
        raise TypeError(f"{wanted}, not {describe(value)}{unnamed}")
    if not -order <= value < order:
        raise ValueError(f"{wanted}, not {value}")
    return int(value) % order


def sequence(name: str, value: Any, of: str) -> list[Any]:
    try:
        if not isinstance(value, str | bytes | dict):
            return list(value)
    except TypeError:
        pass
    raise TypeError(f"{name} must be a sequence of {of}, not {describe(value)}")


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be a non-negative integer, a numpy.random.Generator or None, "
            f"not {describe(rng)}"
        ) from None


def real_array(name: str, value: object) -> NDArray[Any]:
    """An array of booleans, integers or floats; not a copy where `value` is one."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"{name} must be a rectangular array, but its parts differ in shape"
        ) from None
    if array.dtype.kind == "O":
        missing = getattr(sys.modules.get("pandas"), "NA", math.nan)
        entries = [math.nan if x is missing else x for x in array.flat]
        if all(isinstance(x, numbers.Real | np.bool_) for x in entries):
            return np.array(entries, np.float64).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        found = describe(value) if array.ndim == 0 else f"dtype {array.dtype}"
        raise TypeError(f"{name} must be an array of real numbers, not {found}")
    return array


def finite_array(name: str, value: object, shape: tuple[int, ...] | None = None) -> Array:
    """A float64 array without NaN or infinity; not a copy where `value` is one."""
    array = real_array(name, value).astype(np.float64, copy=False)
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array
