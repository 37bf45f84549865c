"""Saving a model by its path's suffix. A file appears whole, or not at all."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from npqn._core import extras
from npqn._io.saving import exports, native
from npqn._io.saving.contents import Contents

_WRITERS: dict[str, Callable[[Path, Contents], None]] = {
    ".npz": native.write,
    ".mat": exports.write_matlab,
    ".xlsx": exports.write_workbook,
    "": exports.write_folder,
}


def save(path: Path, model: Contents) -> None:
    writer = checked_writer(path)
    with drafted(path) as draft:
        writer(draft, model)


def checked_writer(path: Path) -> Callable[[Path, Contents], None]:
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
        # The folder is replaced as a whole, so it must hold nothing that would be lost.
        for each in path.iterdir():
            if each.is_dir() or not exports.is_exported(each.name):
                raise FileExistsError(
                    f"{path}: it holds {each.name}; name a new folder, or one of an "
                    "earlier export"
                )


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A path at which to make a file or folder, which then takes the place of `path`."""
    path = path.resolve()
    scratch = path.with_name(f".npqn-{uuid.uuid4().hex}")
    draft, old = scratch / "new", scratch / "old"
    scratch.mkdir()
    try:
        yield draft
        for each in [*draft.iterdir(), draft] if draft.is_dir() else [draft]:
            _flush(each)  # or a power cut could leave the new name on an empty file
        if path.exists():
            shutil.copymode(path, draft)
        if path.is_dir():  # which no rename can replace
            path.rename(old)
        draft.replace(path)
        _flush(path.parent)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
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
