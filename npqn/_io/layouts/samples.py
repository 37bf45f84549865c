"""The files that are stacked as samples: which, in what order, and under what names."""

import re
from pathlib import Path
from typing import Any

from npqn._core.warning import warn
from npqn._io.errors import FormatError
from npqn._io.tables.sheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES

_SUFFIXES = *TEXT_SUFFIXES, *WORKBOOK_SUFFIXES
# In a folder these give way to a file of the same name, which will be a copy of them.
_ORIGINALS = ".xls", ".ods", ".txt.gz"
# Systems and spreadsheets leave hidden files and locks beside the real ones.
_OTHERS = ".", "~$", "readme"


def is_sample(path: Path) -> bool:
    """Whether a file of this name in a folder would be stacked."""
    name = path.name.lower()
    return name.endswith(_SUFFIXES) and not name.startswith(_OTHERS)


def is_original(path: Path) -> bool:
    return path.name.lower().endswith(_ORIGINALS)


def samples(paths: list[Path]) -> dict[str, Path]:
    """Of one folder, or of several files."""
    files = sorted(_listed(paths[0]) if len(paths) == 1 else paths, key=_natural)
    seen: dict[Path, Path] = {}
    for path in files:
        if not path.name.lower().endswith(_SUFFIXES):
            raise FormatError(
                f"{path}: only files ending in {', '.join(_SUFFIXES)} can be stacked"
            )
        if (bare := _bare(path).absolute()) in seen:
            raise FormatError(f"{path}: this sample is already given as {seen[bare]}")
        seen[bare] = path
    named = {_bare(path).name: path for path in files}
    return named if len(named) == len(files) else {str(path): path for path in files}


def _listed(folder: Path) -> list[Path]:
    if not (found := list(filter(is_sample, folder.iterdir()))):
        raise FormatError(
            f"{folder}: the folder has no file ending in {', '.join(_SUFFIXES)}"
        )
    copied = {_bare(path) for path in found if not is_original(path)}
    for path in sorted(folder.iterdir()):
        unreadable = path.suffix.lower() == ".xlsb" and _bare(path) not in copied
        if unreadable and not path.name.lower().startswith(_OTHERS):
            warn(f"{path} is left out: save it as .xlsx or .csv.")
    return [path for path in found if not (is_original(path) and _bare(path) in copied)]


def _bare(path: Path) -> Path:
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).with_suffix("")


def _natural(path: Path) -> tuple[list[Any], Path]:
    parts = re.split(r"([0-9]+)", str(_bare(path)).casefold())
    return [int(part) if n % 2 else part for n, part in enumerate(parts)], path
