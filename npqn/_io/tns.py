"""Tensors as text: FROSTT's list of entries, and the Tensor Toolbox's forms."""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array
from npqn._io import text
from npqn._io.errors import FormatError, check_order, check_size
from npqn._io.labeled import LabeledTensor
from npqn._io.numbers import as_values
from npqn._io.request import Request
from npqn._progress import progress_bar

_BATCH = 1 << 20  # characters that are parsed at a time
_LARGEST_INDEX = 2**53


def read(path: Path, request: Request) -> LabeledTensor:
    return text.parsed(
        path, request.encoding, lambda file: _Reader(path, file, request).read()
    )


def sparse_tensor(
    place: Path | str, indices: NDArray[np.int64], values: Array, shape: tuple[int, ...]
) -> LabeledTensor:
    """From a row of indices for each mode, which count from 1 and are changed."""
    from scipy.sparse import coo_array  # slow to import

    check_size(place, shape, None)
    indices -= 1
    return LabeledTensor(coo_array((values, tuple(indices)), shape))


def _fields(line: str) -> list[str]:
    return line.partition("#")[0].split()


class _Reader:
    def __init__(self, path: Path, file: IO[str], request: Request) -> None:
        self._path, self._file, self._request = path, file, request
        self._number = 0  # of the last line that was taken
        self._pending: list[str] = []

    def _place(self, number: int | None = None) -> str:
        return f"{self._path}, line {number or self._number}"

    def read(self) -> LabeledTensor:
        first = self._next("an entry")
        kind = " ".join(first).lower()
        if kind in ("sptensor", "tensor"):
            (order,) = self._counts("the number of modes", 1)
            check_order(self._place(), order)
            shape = self._counts(f"the lengths of {order} modes", order)
            check_size(self._place(), shape, 8 if kind == "tensor" else None)
            return self._dense(shape) if kind == "tensor" else self._sparse(order, shape)
        if len(first) < 3:
            raise FormatError(
                f"{self._place()}: expected 'tensor', 'sptensor', or two or more "
                "indices and "
                f"a value, but found {kind[:40]!r}"
            )
        check_order(self._place(), len(first) - 1)
        self._pending, self._number = [" ".join(first)], self._number - 1
        return self._sparse(len(first) - 1, None)

    def _next(self, wanted: str) -> list[str]:
        while line := self._file.readline():
            self._number += 1
            if fields := _fields(line):
                return fields
        raise FormatError(f"{self._place(self._number + 1)}: the file ends before {wanted}")

    def _counts(self, wanted: str, length: int) -> tuple[int, ...]:
        fields = self._next(wanted)
        if len(fields) != length or not all(re.fullmatch("[0-9]{1,30}", f) for f in fields):
            raise FormatError(
                f"{self._place()}: expected {wanted}, but found {' '.join(fields)[:40]!r}"
            )
        return tuple(map(int, fields))

    def _batches(self) -> Iterator[list[str]]:
        """While one is out, `_number` is that of the line before it."""
        with progress_bar(self._request.progress, "lines") as bar:
            while lines := self._pending + self._file.readlines(_BATCH):
                yield lines
                self._pending, self._number = [], self._number + len(lines)
                bar.update(len(lines))

    def _check_count(self, found: int, promised: int, ended: bool) -> None:
        if found > promised or (ended and found < promised):
            raise FormatError(
                f"{self._path}: the header promises {promised} entries, but there are "
                + (
                    f"{found} when the file ends at line {self._number}"
                    if ended
                    else "more"
                )
            )

    def _dense(self, shape: tuple[int, ...]) -> LabeledTensor:
        parts, count = [np.empty(0)], 0
        for lines in self._batches():
            quick = _quickly(lines, np.dtype(np.float64))
            sound = quick is not None and not np.isinf(quick).any()
            parts.append(
                np.ravel(quick)
                if quick is not None and sound
                else self._slowly(lines, None)[0]
            )
            self._check_count(
                count := count + len(parts[-1]), math.prod(shape), ended=False
            )
        self._check_count(count, math.prod(shape), ended=True)
        return LabeledTensor(np.concatenate(parts).reshape(shape, order="F"))

    def _sparse(self, order: int, shape: tuple[int, ...] | None) -> LabeledTensor:
        promised = None
        if shape is not None:
            (promised,) = self._counts("the number of entries", 1)
            check_size(self._place(), (promised, order + 1), 8)
        limits = np.array(shape or (_LARGEST_INDEX,) * order)
        indices, values = [np.empty((order, 0), np.int64)], [np.empty(0)]
        for lines in self._batches():
            index, value = self._entries(lines, limits)
            indices.append(np.ascontiguousarray(index.T, np.int64))
            values.append(value.copy())
        listed = np.concatenate(indices, axis=1)
        if promised is not None:
            self._check_count(listed.shape[1], promised, ended=True)
        shape = shape or tuple(map(int, listed.max(axis=1)))
        return sparse_tensor(self._path, listed, np.concatenate(values), shape)

    def _entries(
        self, lines: list[str], limits: NDArray[Any]
    ) -> tuple[NDArray[Any], Array]:
        order = len(limits)
        for kind in np.int64, np.float64:  # some programs write an index as 1.0e+00
            rows = _quickly(
                lines, np.dtype([("index", kind, (order,)), ("value", np.float64)])
            )
            if rows is not None:
                index, value = rows["index"], rows["value"]
                whole = kind is np.int64 or (index == np.floor(index)).all()
                if (
                    whole
                    and ((index >= 1) & (index <= limits)).all()
                    and np.isfinite(value).all()
                ):
                    return index, value
        flat, numbers = self._slowly(lines, order + 1)
        index, value = flat.reshape(-1, order + 1)[:, :-1], flat[order :: order + 1]
        for row, mode in np.argwhere(
            ~((index >= 1) & (index <= limits) & (index % 1 == 0))
        )[:1]:
            most = "" if limits[mode] == _LARGEST_INDEX else f" to {limits[mode]}"
            raise FormatError(
                f"{self._place(numbers[row * (order + 1)])}: the index "
                f"{index[row, mode]:g} of "
                f"mode {mode} is not a whole number from 1{most}"
            )
        for row in np.flatnonzero(np.isnan(value))[:1]:
            raise FormatError(
                f"{self._place(numbers[row * (order + 1)])}: a sparse entry "
                "cannot be missing"
            )
        return index, value

    def _slowly(self, lines: list[str], width: int | None) -> tuple[Array, list[int]]:
        """Every field with the number of its line, or else the place of what is wrong."""
        texts: list[str] = []
        numbers: list[int] = []
        for number, fields in enumerate(map(_fields, lines), self._number + 1):
            if fields and width and len(fields) != width:
                raise FormatError(
                    f"{self._place(number)}: expected {width} fields, but found "
                    f"{len(fields)}"
                )
            texts += fields
            numbers += [number] * len(fields)
        values, _ = as_values(
            texts, lambda n: self._place(numbers[n]), self._request.decimal, False
        )
        return values, numbers


def _quickly(lines: list[str], dtype: np.dtype[Any]) -> NDArray[Any] | None:
    """None unless all lines are plain and alike."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # of lines without data, or a float for an integer
        try:
            return np.loadtxt(lines, dtype, ndmin=1)
        except (ValueError, OverflowError, Warning):
            return None
