"""Text files and workbooks, alone or as samples: in whichever layout they have."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from npqn._core.labeled import LabeledTensor
from npqn._core.progress import progress_bar
from npqn._core.warning import warn
from npqn._io.errors import FormatError, listed
from npqn._io.formats import tns
from npqn._io.layouts import aqualog, cary, long_table, stacking
from npqn._io.layouts.matrix import Matrix, is_matrix, matrix_in
from npqn._io.layouts.samples import is_original, samples
from npqn._io.request import COLUMN_OPTIONS, TEXT_OPTIONS, Request
from npqn._io.tables.booleans import with_booleans_as_numbers
from npqn._io.tables.cells import Table, table_in
from npqn._io.tables.sheets import Sheet, read_sheets

_ANY = *TEXT_OPTIONS, "variable", "skip_lines"


def read_text(path: Path, request: Request) -> LabeledTensor:
    if request.index_base is not None or tns.has_header(path, request.encoding):
        request.allow(path, [*TEXT_OPTIONS, "index_base"], "a tensor's list of entries")
        return tns.read(path, request)
    return read(path, request)


def read(path: Path, request: Request) -> LabeledTensor:
    sheet, *others = sheets = read_sheets(path, request)
    if others:
        return stacking.stacked(_of_sheets(sheets, request), request, spectra=True)
    if not (scans := _scans(sheet, request)):
        table = _table(sheet, request)
        if request.names_columns or not (request.labels or is_matrix(table)):
            request.allow(path, [*_ANY, *COLUMN_OPTIONS], "a long table")
            return long_table.tensor_in(table, request)
        scans = {"": matrix_in(sheet, table, request, alone=True)}
    if len(scans) > 1:
        return stacking.stacked(scans, request, spectra=True)
    request.allow(path, [*_ANY, "labels"], "one matrix")
    return stacking.alone(*scans.values())


def read_samples(paths: list[Path], request: Request) -> LabeledTensor:
    """A folder, or several files."""
    request.allow(paths[0], [*_ANY, "labels", "stack"], "matrices that are stacked")
    listing = samples(paths)
    files = aqualog.samples_among(listing)
    originals = {name for name, path in files.items() if is_original(path)}
    # Beside other files in a folder, these may well be a list of the samples.
    optional = originals if len(paths) == 1 and len(originals) < len(files) else set()
    readers = {name: partial(_of_file, path, request) for name, path in files.items()}
    matrices = _gathered(readers, optional, request)
    # Plain matrices keep the names that their corners give, which programs rely on.
    spectra = len(files) < len(listing) or len(originals) == len(files)
    spectra |= all(each.scanned for each in matrices.values())
    return stacking.stacked(matrices, request, spectra)


def _table(sheet: Sheet, request: Request) -> Table:
    table = table_in(sheet, headed=request.labels not in ("rows", "none"))
    return with_booleans_as_numbers(table, request)


def _scans(sheet: Sheet, request: Request) -> dict[str, Matrix]:
    told = request.names_columns or request.labels
    return {} if told else cary.matrices_in(sheet, request.decimal)


def _choice(sheets: list[Sheet], cause: str = "") -> FormatError:
    held = listed([repr(sheet.name) for sheet in sheets], 40)
    return FormatError(
        f"{sheets[0].path}: choose one sheet with --variable. It holds {held}{cause}"
    )


def _of_file(path: Path, request: Request) -> dict[str, Matrix]:
    sheet, *others = sheets = read_sheets(path, request)
    if others:
        raise _choice(sheets)
    try:
        found = _scans(sheet, request) or {
            "": matrix_in(sheet, _table(sheet, request), request, alone=False)
        }
    except FormatError as error:
        raise FormatError(f"{error} (each file must hold one matrix)") from error
    return {name: matrix._replace(source=str(path)) for name, matrix in found.items()}


def _of_sheet(sheet: Sheet, request: Request) -> dict[str, Matrix]:
    if scans := _scans(sheet, request):
        return scans
    table = _table(sheet, request)
    if not (request.labels or is_matrix(table)):
        raise FormatError(f"{sheet.source}: it is no matrix")
    return {"": matrix_in(sheet, table, request, alone=False)}


def _of_sheets(sheets: list[Sheet], request: Request) -> dict[str, Matrix]:
    """A sheet for each sample, and perhaps some that tell of the samples."""
    if request.names_columns:
        raise _choice(sheets)
    readers = {str(sheet.name): partial(_of_sheet, sheet, request) for sheet in sheets}
    # One that is as large as most is a sample, and damage in it is an error.
    sizes = {
        str(sheet.name): (len(sheet.rows), len(sheet.rows[0].cells))
        for sheet in sheets
        if sheet.rows
    }
    usual = max(
        Counter(sizes.values()).items(),
        key=lambda each: (each[1], each[0]),
        default=(None,),
    )[0]
    optional = {name for name in readers if sizes.get(name) != usual}
    if request.ragged and sizes:  # and then so is one that is as wide
        width = Counter(size[1] for size in sizes.values()).most_common(1)[0][0]
        optional = {name for name in readers if sizes.get(name, (0, 0))[1] != width}
    try:
        return _gathered(readers, optional, request, least=2)
    except FormatError as error:
        raise _choice(sheets, f", which cannot be stacked: {error}") from error


def _gathered(
    readers: Mapping[str, Callable[[], dict[str, Matrix]]],
    optional: set[str],
    request: Request,
    least: int = 1,
) -> dict[str, Matrix]:
    """An `optional` source that is no matrix like the others is left out, aloud."""
    found: dict[str, dict[str, Matrix]] = {}
    causes = []
    with progress_bar(request.progress, "samples", len(readers)) as bar:
        for name in sorted(readers, key=optional.__contains__):
            try:
                read = readers[name]()
                if name in optional and found:
                    first, *_ = next(iter(found.values())).values()
                    stacking.check_kinship(first, next(iter(read.values())))
                found[name] = read
            except FormatError as error:
                if name not in optional:
                    raise
                causes.append(error)
            bar.update()
    if len(found) < least:
        raise causes[0]
    for cause in causes:
        warn(f"{cause}; it is left out.")
    return {
        f"{name}/{part}" if len(found[name]) > 1 else name: matrix
        for name in readers
        for part, matrix in found.get(name, {}).items()
    }
