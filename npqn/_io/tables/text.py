"""Text files as people save them: in any Unicode form or a code page, perhaps gzipped."""

import codecs
import gzip
import io
from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeVar, cast

from npqn._io.errors import FormatError, parsing
from npqn._warnings import warn

T = TypeVar("T")

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_LEGACY = "cp1252"


def parsed(path: Path, encoding: str | None, parse: Callable[[IO[str]], T]) -> T:
    """Hand a file's text to `parse`, with every line ending as a line feed."""
    with parsing(path, "text"), path.open("rb") as raw:
        zipped = raw.peek(2)[:2] == b"\x1f\x8b"

        def attempt(encoding: str) -> T:
            file.seek(0)
            text = io.TextIOWrapper(file, encoding)
            try:
                return parse(text)
            finally:
                text.detach()

        with cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if zipped else raw as file:
            known = _marked(file.read(256)) or encoding
            try:
                return attempt(known or "utf-8")
            except UnicodeError as error:
                if known:
                    raise FormatError(
                        f"{path}: it is not valid {known}: {error}"
                    ) from error
            try:
                result = attempt(_LEGACY)
            except UnicodeError as error:
                raise FormatError(
                    f"{path}: it is not Unicode; name its code page with --encoding"
                ) from error
    warn(
        f"{path} is not Unicode, and was read as {_LEGACY}; if its labels look wrong, "
        "name its code page with --encoding."
    )
    return result


def _marked(start: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if start.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each digit and separator.
    for half, encoding in (start[1::2], "utf-16-le"), (start[::2], "utf-16-be"):
        if 2 * half.count(0) > len(half):
            return encoding
    return None
