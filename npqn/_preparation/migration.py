"""The preparation in version 2 of the .npz format, and in the pickles of its release."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from npqn._core.labeled import Dims, Labels, names, sample_mode
from npqn._core.steps import Preparation, Step
from npqn._preparation.blank import Subtract
from npqn._preparation.scaling import Center, Scale
from npqn._preparation.scatter import RemoveScatter
from npqn._preparation.selection import Drop, Select
from npqn._preparation.sides import mode_of, spectral_modes


def migrated(
    options: Mapping[str, Any],
    kept: Mapping[str, Any],
    dims: Dims,
    labels: Labels,
    shape: tuple[int, ...],
) -> tuple[Preparation, dict[str, Any] | None]:
    """Return the steps that the command's options stood for, and the other kept arrays."""
    if "row_labels" in kept:  # PARAFAC2 keeps them apart, for one slice after the other
        first, _, columns = labels or [None] * 3
        labels = first, kept["row_labels"][: shape[1]], columns
    preparation = Preparation(_steps(options, kept, dims, labels, shape))
    used = "blank", "means", "scales"
    return preparation, {n: a for n, a in kept.items() if not n.startswith(used)} or None


def _steps(
    options: Mapping[str, Any],
    kept: Mapping[str, Any],
    dims: Dims,
    labels: Labels,
    shape: tuple[int, ...],
) -> Iterator[Step]:
    order, samples = len(shape), sample_mode(dims)
    grid = labels and tuple(None if n == samples else a for n, a in enumerate(labels))

    def named(key: int | str) -> tuple[int, str]:
        mode = mode_of("a step's mode", key, dims, labels, order)
        return mode, names(dims, order)[mode]

    for kind in Select, Drop:
        for key, text in options.get(kind.name, ()):
            # Which mode a name stood for may show only in the labels before the cut.
            yield kind(key, key if isinstance(key, str) else named(key)[1], text)
    if options.get("blank"):
        yield Subtract(kept["blank"], grid) if "blank" in kept else Subtract()
    if options.get("scatter") is not None:
        sides = spectral_modes(dims, labels, order)
        yield RemoveScatter(sides, options["scatter"], 10.0, 3400.0, "zero")
    for number, key in enumerate(options.get("center", ())):
        yield Center(*named(key), kept.get(f"means_{number}"), grid)
    of_samples: Any = kept.get("scales")  # the product of all their scalings
    for number, key in enumerate(options.get("scale", ())):
        mode, dim = named(key)
        if mode == samples:
            yield Scale(mode, dim, of_samples.ravel(), grid)
            of_samples = np.ones(shape[samples])
        else:
            yield Scale(mode, dim, kept[f"scales_{number}"].ravel(), grid)
