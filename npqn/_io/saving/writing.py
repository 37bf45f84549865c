"""Saving a model by its path's suffix. A file appears whole, or not at all."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from npqn._core import extras
from npqn._fitting.results.base import Decomposition
from npqn._io.errors import listed
from npqn._io.saving import exports, native
from npqn._io.saving.provenance import foreign_files

_WRITERS: dict[str, Callable[[Path, Decomposition], None]] = {
    ".npz": native.write,
    ".mat": exports.write_matlab,
    ".xlsx": exports.write_workbook,
    "": exports.write_folder,
}


def save(path: Path, model: Decomposition) -> None:
    writer = checked_writer(path)
    with drafted(path) as draft:
        writer(draft, model)


def checked_writer(path: Path) -> Callable[[Path, Decomposition], None]:
    """Raise now whatever would keep a model from being saved there."""
    suffix = path.suffix.lower()
    if path.is_dir() and suffix not in _WRITERS:
        suffix = ""
    if suffix not in _WRITERS:
        raise ValueError(
            f"{path}: a model is saved as .npz, .mat or .xlsx, or without a suffix as a "
            "folder of CSV files"
        )
    if suffix == ".xlsx":
        extras.load("openpyxl")
    check_writable(path, folder=not suffix)
    return _WRITERS[suffix]


def check_writable(path: Path, folder: bool = False) -> None:
    if path.exists() and path.is_dir() != folder:
        raise (NotADirectoryError if folder else IsADirectoryError)(
            f"{path}: it exists, and is no {'folder' if folder else 'file'}"
        )
    parent = path.resolve().parent
    if not parent.is_dir():
        raise FileNotFoundError(f"{path}: its folder does not exist")
    if not os.access(parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise PermissionError(f"{path}: it may not be written")
    if folder and path.exists():
        _check_replaceable(path)


def _check_replaceable(folder: Path) -> None:
    """Refuse a folder that holds anything which replacing it as a whole would lose."""
    if foreign := foreign_files(folder):
        raise FileExistsError(
            f"{folder}: it holds {listed(foreign)}, which npqn did not export or which "
            "changed since. Nothing was replaced; name a new folder"
        )


@contextmanager
def failures_named(path: Path | str) -> Iterator[None]:
    """Report a failure to write under the user's path, rather than a draft's or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise type(error)(f"{path}: {error}") from None
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Give a path at which to make a file or folder, which then replaces `path`."""
    target = path.resolve()
    scratch = target.with_name(f".npqn-{uuid.uuid4().hex}")
    draft, old = scratch / "new", scratch / "old"
    try:
        with failures_named(path):
            scratch.mkdir()
            yield draft
            for each in [*draft.iterdir(), draft] if draft.is_dir() else [draft]:
                _flush(each)  # or a power cut could leave the new name on an empty file
        if target.is_dir():
            _check_replaceable(path)  # a file may have arrived in the meantime
        with failures_named(path):
            if target.exists():
                shutil.copymode(target, draft)
            if target.is_dir():  # which no rename can replace
                target.rename(old)
            draft.replace(target)
            _flush(target.parent)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(scratch, ignore_errors=True)


def _flush(path: Path) -> None:
    """Not every system can flush a folder."""
    folder = path.is_dir()
    with suppress(OSError) if folder else nullcontext():
        descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
