"""The files that a Horiba Aqualog exports for each sample, told by their names."""

from pathlib import Path

from npqn._core.fluorescence import AQUALOG_ENDS, sample_of
from npqn._core.warning import warn
from npqn._io.errors import listed


def samples_among(files: dict[str, Path]) -> dict[str, Path]:
    """Return the files; or only the samples, if they are a whole export."""
    kinds = {
        kind: [name for name in files if end.search(name)]
        for kind, end in AQUALOG_ENDS.items()
    }
    wanted = "samples" if kinds["samples"] else "processed samples"
    taken = set(map(sample_of, kinds.pop(wanted)))
    beside = {kind for kind in kinds if taken & set(map(sample_of, kinds[kind]))}
    folder = next(iter(files.values())).parent
    if "absorbance spectra" not in beside:
        if beside:
            warn(
                f"{folder}: an Aqualog's {' and '.join(sorted(beside))} are stacked with "
                f"its {wanted}; to read these alone, name their files."
            )
        return files
    told = [
        f"{kind} ({listed([files[name].name for name in names], 2)})"
        for kind, names in kinds.items()
        if names
    ]
    warn(
        f"{folder}: of this Aqualog export the {wanted} are read. "
        f"Left out: {', '.join(told)}."
    )
    others = {name for names in kinds.values() for name in names}
    return {name: path for name, path in files.items() if name not in others}
