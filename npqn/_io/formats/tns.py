"""Tensors as text: FROSTT's list of entries, and the forms with a header."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn._core.labeled import LabeledTensor
from npqn._core.progress import progress_bar
from npqn._core.warning import warn
from npqn._io.errors import FormatError, check_order, check_size
from npqn._io.request import TEXT_OPTIONS, Request
from npqn._io.tables import text
from npqn._io.tables.numbers import as_values
from npqn.kernels._serial import numbers

_BATCH = 1 << 18  # characters that are parsed at a time
_LARGEST_INDEX = 2**53
_HEADER = re.compile("(?i)(sptensor|tensor)(?: indices-start-at-(zero|one))?")


def read(path: Path, request: Request) -> LabeledTensor:
    return text.parsed(
        path, request.encoding, lambda file: _Reader(path, file, request).read()
    )


def has_header(path: Path, encoding: str | None) -> bool:
    """Whether a text file of any name begins as a tensor does."""
    lines = filter(None, map(_fields, text.beginning(path, encoding)))
    kind, order = (" ".join(next(lines, [])) for _ in range(2))
    return bool(_HEADER.fullmatch(kind)) and order.isdigit()


def sparse_tensor(
    place: Path | str,
    indices: NDArray[np.signedinteger],
    values: Array,
    shape: tuple[int, ...],
) -> LabeledTensor:
    """From a row of indices for each mode."""
    from scipy.sparse import coo_array  # slow to import

    check_size(place, shape, None)
    return LabeledTensor(coo_array((values, tuple(indices)), shape))


def _fields(line: str) -> list[str]:
    return line.partition("#")[0].partition("//")[0].split()


class _Reader:
    def __init__(self, path: Path, file: IO[str], request: Request) -> None:
        self._path, self._file, self._request = path, file, request
        self._number = 0  # of the last line that was taken
        self._pending = ""
        self._base = request.index_base

    def _place(self, number: int | None = None) -> str:
        return f"{self._path}, line {number or self._number}"

    def read(self) -> LabeledTensor:
        first = self._next("an entry")
        kind = " ".join(first).lower()
        if header := _HEADER.fullmatch(kind):
            kind = header[1]
            if kind == "tensor":
                self._request.allow(self._path, TEXT_OPTIONS, "a dense tensor")
            elif header[2] and self._base is None:
                self._base = int(header[2] == "one")
            (order,) = self._counts("the number of modes", 1)
            check_order(self._place(), order)
            shape = self._counts(f"the lengths of {order} modes", order)
            check_size(self._place(), shape, 8 if kind == "tensor" else None)
            return self._dense(shape) if kind == "tensor" else self._sparse(order, shape)
        if len(first) < 3:
            raise FormatError(
                f"{self._place()}: expected 'tensor', 'sptensor', or two or more indices "
                f"and a value, but found {kind[:40]!r}"
            )
        check_order(self._place(), len(first) - 1)
        self._pending, self._number = " ".join(first) + "\n", self._number - 1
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

    def _batches(self) -> Iterator[str]:
        """While one is out, `_number` is that of the line before it."""
        with progress_bar(self._request.progress, "lines") as bar:
            while batch := self._pending + self._file.read(_BATCH) + self._file.readline():
                yield batch
                # Several times as fast as the count of a string.
                codes = np.frombuffer(batch.encode(), np.uint8)
                lines = int(np.count_nonzero(codes == ord("\n")))
                self._pending, self._number = "", self._number + lines
                bar.update(lines)

    def _check_count(self, found: int, promised: int, ended: bool) -> None:
        if found > promised or (ended and found < promised):
            amount = f"{found} when the file ends at line {self._number}"
            raise FormatError(
                f"{self._path}: the header promises {promised} entries, but there are "
                f"{amount if ended else 'more'}"
            )

    def _dense(self, shape: tuple[int, ...]) -> LabeledTensor:
        parts, count = [np.empty(0)], 0
        for batch in self._batches():
            parts.append(self._numbers(batch, 0))
            count += len(parts[-1])
            self._check_count(count, math.prod(shape), ended=False)
        self._check_count(count, math.prod(shape), ended=True)
        return LabeledTensor(np.concatenate(parts).reshape(shape, order="F"))

    def _sparse(self, order: int, shape: tuple[int, ...] | None) -> LabeledTensor:
        promised = None
        if shape is not None:
            (promised,) = self._counts("the number of entries", 1)
            check_size(self._place(), (promised, order + 1), 8)
        limits = np.array(shape or (_LARGEST_INDEX,) * order)[:, None]
        indices, values = [np.empty((order, 0), np.int32)], [np.empty(0)]
        for batch in self._batches():
            columns = self._numbers(batch, order + 1).reshape(-1, order + 1).T
            indices.append(self._indices(batch, np.ascontiguousarray(columns[:-1]), limits))
            values.append(columns[-1].copy())
            if (missing := np.isnan(values[-1])).any():
                row = int(missing.argmax())
                raise FormatError(
                    f"{self._row(batch, row)}: a sparse entry cannot be missing"
                )
        listed = np.concatenate(indices, axis=1)
        if promised is not None:
            self._check_count(listed.shape[1], promised, ended=True)
        listed -= self._bases(listed, shape)[:, None]
        shape = shape or tuple(map(int, listed.max(axis=1) + 1))
        return sparse_tensor(self._path, listed, np.concatenate(values), shape)

    def _bases(self, listed: NDArray[Any], shape: tuple[int, ...] | None) -> NDArray[Any]:
        """From where each mode counts."""
        if self._base is not None or not listed.size:
            return np.full(len(listed), self._base or 0, np.int32)
        least, advice = listed.min(axis=1), "say which with --index-base"
        zero = np.flatnonzero(least == 0)
        one = np.flatnonzero(listed.max(axis=1) == shape if shape else least == 1)
        bases = np.full(len(listed), zero.size == 0, np.int32)
        if zero.size and one.size and shape:
            raise FormatError(
                f"{self._path}: mode {zero[0]} has an index 0, but mode {one[0]} has one "
                f"of {shape[one[0]]}, its length; they count from 0 or from 1: {advice}"
            )
        if zero.size and one.size:  # as SPLATT reads them
            bases[one] = 1
            warn(
                f"{self._path}: its modes are taken to count from {bases.tolist()}, their "
                f"lowest indices. If all count from 0 or from 1, {advice}."
            )
        elif not (zero.size or one.size or ".tns" in self._path.name.lower()):
            warn(
                f"{self._path}: its indices are taken to count from 1, but GenTen's count "
                f"from 0: {advice}."
            )
        return bases

    def _indices(
        self, batch: str, index: Array, limits: NDArray[Any]
    ) -> NDArray[np.signedinteger]:
        least, largest = self._base or 0, limits - (self._base == 0)
        wrong = ~((index >= least) & (index <= largest) & (index == np.floor(index)))
        if wrong.any():
            row, mode = np.argwhere(wrong.T)[0]
            most = "" if limits[mode] == _LARGEST_INDEX else f" to {largest[mode, 0]}"
            raise FormatError(
                f"{self._row(batch, row)}: the index {index[mode, row]:g} of mode {mode} "
                f"is not a whole number from {least}{most}"
            )
        return index.astype(np.int32 if index.max(initial=0) < 2**31 - 1 else np.int64)

    def _lines(self, batch: str) -> list[tuple[int, list[str]]]:
        """Those with fields, and their numbers."""
        numbered = enumerate(map(_fields, batch.split("\n")), self._number + 1)
        return [line for line in numbered if line[1]]

    def _row(self, batch: str, row: int) -> str:
        return self._place(self._lines(batch)[row][0])

    def _numbers(self, batch: str, width: int) -> Array:
        """Unless `width` is 0, each line must have that many."""
        if (plain := numbers(batch.encode(), width)) is not None:
            return plain
        texts: list[str] = []
        places: list[int] = []
        for number, fields in self._lines(batch):
            if width and len(fields) != width:
                raise FormatError(
                    f"{self._place(number)}: expected {width} fields, but found "
                    f"{len(fields)}"
                )
            texts += fields
            places += [number] * len(fields)
        return as_values(
            texts, lambda n: self._place(places[n]), self._request.decimal, " "
        )[0]
