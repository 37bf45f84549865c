"""Matrices as the samples of one tensor: aligned by their labels, or by position."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.labeled import Dims, LabeledTensor, distinct_names
from npqn._core.ragged import padded, padded_shape
from npqn._core.warning import warn
from npqn._io.errors import SKIP_ADVICE, FormatError, check_size, listed
from npqn._io.layouts.matrix import LABELS_ADVICE, Matrix, are_words, spelled
from npqn._io.request import Request
from npqn._io.tables.numbers import is_number
from npqn._io.tables.table_labels import is_even, is_monotonic, levels, warn_of_twins

# Labels of different files are suspect if they are this much closer than any file's own.
_JITTER = 0.1
_SIDES = "row", "column"


class _Side(NamedTuple):
    labels: NDArray[Any] | None
    size: int
    places: list[Indices]  # of each matrix's slices


def alone(matrix: Matrix) -> LabeledTensor:
    tensor = stacked({"": matrix}, Request(), spectra=True)
    assert tensor.dims
    labels = tensor.labels and tensor.labels[1:]
    return LabeledTensor(
        tensor.values[0], tensor.dims[1:] if any(matrix.labels) else None, labels
    )


def stacked(
    samples: Mapping[str, Matrix], request: Request, spectra: bool
) -> LabeledTensor:
    """With `spectra`, the modes are named emission and excitation if files show that."""
    matrices = without_axes_in_values(list(samples.values()))
    first = matrices[0]
    if len({each.sides for each in matrices} - {None}) > 1:
        other = next(
            each for each in matrices[::-1] if each.sides not in (None, first.sides)
        )
        warn(f"{other.source}: emission and excitation seem to have changed places here.")
    shown = next((each.sides for each in matrices if each.sides and spectra), None)
    dims = distinct_names(["sample", *(shown or (first.corner or "row", "column"))])
    if request.ragged and request.stack is None:
        return _ragged(matrices, dims, np.array(list(samples)))
    rows, columns = (_side(matrices, axis, request.stack == "position") for axis in (0, 1))
    check_size(first.source, shape := (len(matrices), rows.size, columns.size), 8)
    array = np.full(shape, np.nan)
    for sample, matrix, *places in zip(
        array, matrices, rows.places, columns.places, strict=True
    ):
        sample[np.ix_(*places)] = matrix.values
    return LabeledTensor(
        array, dims, (np.array(list(samples)), rows.labels, columns.labels)
    )


def _ragged(matrices: list[Matrix], dims: Dims, names: NDArray[Any]) -> LabeledTensor:
    columns, arrays = _side(matrices, 1, False), []
    for matrix, places in zip(matrices, columns.places, strict=True):
        if len(places) < columns.size:
            raise FormatError(
                f"{matrix.source}: slices must have the same columns, but it has "
                f"{len(places)} of all their {columns.size}"
            )
        arrays.append(matrix.values[:, np.argsort(places)])
    rows = [_own_labels(matrix.labels[0]) for matrix in matrices]
    check_size("the slices", padded_shape(arrays), 8)
    return padded(arrays, rows, dims, names, columns.labels)


def _own_labels(texts: list[str] | None) -> NDArray[Any] | None:
    if texts is None:
        return None
    labels, index = levels(texts, ".")
    return labels[index]


def check_kinship(sample: Matrix, other: Matrix) -> None:
    """Refuse a table that only stands beside the samples: it shares no labels with them."""
    for axis, (ours, theirs) in enumerate(zip(sample.labels, other.labels, strict=True)):
        if ours and theirs:
            kin = len(levels(ours + theirs, ".")[0]) < len({*ours}) + len({*theirs})
        else:
            kin = ours is theirs
        if not kin and sample.values.shape != other.values.shape:
            raise FormatError(
                f"{other.source}: its {_SIDES[axis]} labels are not those of the samples"
            )


def _is_shared_axis(lines: list[Array], share: float = 0.5) -> bool:
    """Whether some numbers from each file run one way, and are mostly the first file's."""
    return all(
        len(line) > 2 and is_monotonic(line) and np.isin(line, lines[0]).mean() > share
        for line in lines
    )


def without_axes_in_values(matrices: list[Matrix]) -> list[Matrix]:
    """Labels lie among the values if the rows are numbered, or a title took their place."""
    first = matrices[0]
    if all(np.array_equal(each.values, first.values, equal_nan=True) for each in matrices):
        return matrices  # which tell nothing of what varies
    down, across = first.labels
    if across and all(each.numbered and each.values.shape[1] > 1 for each in matrices):
        lines = [each.values[:, 0] for each in matrices]
        # Counts may well rise, and be much the same in each file.
        same = all(np.array_equal(line, lines[0]) for line in lines)
        if _is_shared_axis(lines) and (same or all(map(is_even, lines))):
            return list(map(_first_column_as_labels, matrices))
    titled = down and across and are_words(across)
    if down and titled and _is_shared_axis([each.values[0] for each in matrices]):
        raise FormatError(
            f"{first.source}: the row {down[0]!r} is alike in all files, and looks like "
            f"the labels of the columns; {SKIP_ADVICE}"
        )
    return matrices


def _first_column_as_labels(matrix: Matrix) -> Matrix:
    corner, *across = matrix.labels[1] or []
    return matrix._replace(
        corner="" if is_number(corner) else corner,
        labels=(spelled(matrix.values[:, 0]), across),
        values=matrix.values[:, 1:],
    )


def _side(matrices: list[Matrix], axis: int, by_position: bool) -> _Side:
    own = [texts for each in matrices if (texts := each.labels[axis]) is not None]
    sizes = [each.values.shape[axis] for each in matrices]
    kind, usual = _SIDES[axis], Counter(sizes).most_common(1)[0][0]
    if by_position or not own:
        if odd := [each for each in matrices if each.values.shape[axis] != usual]:
            raise FormatError(
                f"{odd[0].source}: it has {odd[0].values.shape[axis]} {kind}s, and others "
                f"have {usual}, so they cannot be stacked by position"
            )
        if not own:
            return _Side(None, usual, [np.arange(usual)] * len(matrices))
    if len(own) < len(matrices):
        bare = next(each for each in matrices if each.labels[axis] is None)
        raise FormatError(
            f"{bare.source}: as in the other files its first row and column must be "
            f"labels, but look like values; {LABELS_ADVICE}"
        )
    labels, index = levels([text for each in own for text in each], ".")
    places = np.split(index, np.cumsum(sizes)[:-1])
    common = _common(labels, places)
    if by_position:
        _check_repeats(matrices[common], kind, labels, places[common], "")
        kept, order = levels(own[common], ".")
        position = dict(zip(places[common], order, strict=True))
        # The same labels in another order are no damage.
        labels, places = (
            kept,
            [
                np.array([position[n] for n in place]) if {*place} == {*position} else order
                for place in places
            ],
        )
    else:
        _check_alignment(matrices, kind, labels, places, common)
    warn_of_twins(f"{matrices[0].source}{' and the others' * (len(own) > 1)}", labels)
    return _Side(labels, len(labels), places)


def _common(labels: NDArray[Any], places: list[Indices]) -> int:
    """The matrix whose labels are the most usual ones."""
    keys = [np.sort(place).tobytes() for place in places]
    copies, support = Counter(keys), np.bincount(np.concatenate(places))

    def merit(n: int) -> tuple[int, int, bool]:
        shared = support[np.unique(places[n])].sum()
        return copies[keys[n]], shared, is_even(labels[places[n]])

    return max(range(len(places)), key=merit)


def _check_repeats(
    matrix: Matrix, kind: str, labels: NDArray[Any], place: Indices, advice: str
) -> None:
    if (counts := np.bincount(place)).max() > 1:
        raise FormatError(
            f"{matrix.source}: the {kind} label {labels[counts.argmax()]} is repeated"
            + advice
        )


def _check_alignment(
    matrices: list[Matrix],
    kind: str,
    labels: NDArray[Any],
    places: list[Indices],
    common: int,
) -> None:
    first, usual, advice = matrices[0], places[common], ""
    if len({each.values.shape for each in matrices}) == 1 and len(set(usual)) == len(usual):
        advice = "; if they were measured on one grid, use --stack position"
    for matrix, place in zip(matrices, places, strict=True):
        _check_repeats(
            matrix, kind, labels, place, advice or f"; if it is a value, {LABELS_ADVICE}"
        )
        if not np.isin(place, places[0]).any():
            raise FormatError(
                f"{matrix.source}: none of its {kind} labels, such as {labels[place[0]]}, "
                f"is one of {Path(first.source).name}'s, such as {labels[places[0][0]]}"
                + advice
            )
    if len(labels) == len(usual):
        return
    example = f"such as {labels[np.setdiff1d(np.arange(len(labels)), usual)[0]]}"
    if labels.dtype.kind != "U":
        own = [labels[place] for place in places]
        if len(labels) > max(map(len, own)) and not any(map(is_monotonic, own)):
            raise FormatError(
                f"{first.source}: the {kind} labels differ from file to file and are in no "
                f"order, so they look like values; {LABELS_ADVICE}"
            )
        steps = np.diff(labels)
        spacing = min(np.diff(np.sort(each)).min(initial=steps.max()) for each in own)
        if steps.min() < _JITTER * spacing:
            example = "such as {} and {}, which differ slightly".format(
                *labels[steps.argmin() :]
            )
        elif not any(map(is_even, own)):
            advice += f"; if they are values, {LABELS_ADVICE}"
    odd = [
        m.source
        for m, p in zip(matrices, places, strict=True)
        if not np.isin(p, usual).all()
    ]
    warn(
        f"{listed([odd[0], *(Path(source).name for source in odd[1:])])}: some {kind} "
        f"labels are not those of {Path(matrices[common].source).name}, {example}. So "
        f"there are {len(labels)} {kind}s instead of {len(usual)}, with gaps{advice}."
    )
