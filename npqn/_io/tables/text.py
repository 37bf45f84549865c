"""Text files as people save them: in any Unicode form or a code page, perhaps gzipped."""

import codecs
import contextlib
import gzip
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, TypeVar, cast

from npqn._core.warning import warn
from npqn._io.errors import FormatError, parsing

T = TypeVar("T")

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
# Western, or else Japanese: that of many instruments.
_LEGACY = "cp1252", "cp932"


def parsed(path: Path, encoding: str | None, parse: Callable[[IO[str]], T]) -> T:
    """Hand a file's text to `parse`, with every line ending as a line feed."""

    def attempt(encoding: str) -> T:
        file.seek(0)
        text = io.TextIOWrapper(file, encoding)
        try:
            return parse(text)
        finally:
            text.detach()

    with _opened(path) as file:
        known = _marked(file.read(256)) or encoding
        try:
            return attempt(known or "utf-8")
        except UnicodeError as error:
            if known:
                raise FormatError(f"{path}: it is not valid {known}: {error}") from error
        for legacy in _LEGACY:
            with contextlib.suppress(UnicodeError):
                result = attempt(legacy)
                break
        else:
            raise FormatError(
                f"{path}: it is not Unicode; name its code page with --encoding"
            )
    warn(
        f"{path} is not Unicode, and was read as {legacy}; if its labels look wrong, "
        "name its code page with --encoding."
    )
    return result


def beginning(path: Path, encoding: str | None) -> list[str]:
    """The first lines, of which only what is ASCII can be trusted."""
    with _opened(path) as file:
        start = file.read(1 << 14)
    return start.decode(_marked(start[:256]) or encoding or "ascii", "replace").splitlines()


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with parsing(path, "text"), path.open("rb") as raw:
        zipped = raw.peek(2)[:2] == b"\x1f\x8b"
        with cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if zipped else raw as file:
            yield file


def _marked(start: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if start.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each digit and separator.
    for half, encoding in (start[1::2], "utf-16-le"), (start[::2], "utf-16-be"):
        if 2 * half.count(0) > len(half):
            return encoding
    return None
