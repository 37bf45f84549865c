"""MNIST, in its own IDX files or as an .npz."""

import gzip
import math
import os
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._io.errors import FormatError, parsing

_Images = NDArray[Any]


def read_digit(path: str | os.PathLike[str], digit: int) -> _Images:
    """The images of one digit, along the first axis."""
    path = Path(path)
    path.stat()
    if path.is_dir():
        path = _find(path, "train-images")
    if path.suffix.lower() == ".npz":
        images, labels = _read_npz(path)
    else:
        images = _read_idx(path, order=3)
        stem = path.name.lower().partition("images")[0]
        labels = _read_idx(_find(path.parent, f"{stem}labels"), order=1)
    if labels is not None:
        if labels.shape != images.shape[:1]:
            raise FormatError(f"{path}: {len(images)} images, but {labels.size} labels")
        images = images[labels == digit]
    if len(images) == 0:
        raise FormatError(f"{path}: there is no image of a {digit}")
    return images


def _find(folder: Path, stem: str) -> Path:
    # Some tools unpack the hyphen before "idx" as a dot.
    name = re.compile(re.escape(stem) + r"[-.]idx\d-ubyte(\.gz)?", re.IGNORECASE)
    for path in sorted(folder.iterdir()):
        if name.fullmatch(path.name) and path.is_file():
            return path
    raise FormatError(f"{folder}: there is no MNIST file named {stem}-idx?-ubyte[.gz]")


def _read_idx(path: Path, order: int) -> _Images:
    with parsing(path, "IDX"):
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):  # browsers unpack a file and keep its suffix
            content = gzip.decompress(content)
        magic, *shape = struct.unpack_from(f">{1 + order}I", content)
    if magic != 0x800 + order:
        raise FormatError(f"{path}: not an IDX file of bytes with {order} dimensions")
    values = np.frombuffer(content, np.uint8, offset=4 * (1 + order))
    if values.size != math.prod(shape):
        raise FormatError(
            f"{path}: the header promises {math.prod(shape)} values, not {values.size}"
        )
    return values.reshape(shape)


def _read_npz(path: Path) -> tuple[_Images, _Images | None]:
    with parsing(path, ".npz"), path.open("rb") as file, np.lib.npyio.NpzFile(file) as npz:
        images = npz.get("images", npz.get("x_train"))
        labels = npz.get("labels", npz.get("y_train"))
    if images is None or images.ndim != 3 or images.dtype.kind not in "iuf":
        raise FormatError(f"{path}: there is no array 'images' of shape (count, 28, 28)")
    return images, labels
