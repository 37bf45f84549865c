"""What a fit has found out about itself."""

from dataclasses import dataclass

from npqn._core import checks

KINDS = (
    "not-converged",
    "degenerate",
    "in-gaps",
    "open-entries",
    "dead-component",
    "not-unique",
)


@dataclass(frozen=True)
class Finding:
    """A reason to be careful with a fitted model. A result lists them in ``findings``.

    Attributes
    ----------
    kind : str
        One of these:

        - "not-converged": the run stopped short of its tolerance.
        - "degenerate": components diverge, or largely cancel each other.
        - "in-gaps": the model is far larger where values are missing than on the data.
        - "open-entries": missing values leave some loadings undetermined.
        - "dead-component": a component has no weight, so its loadings mean nothing.
        - "not-unique": other components fit the data equally well.
    message : str
        What happened, why it matters and what to try.
    mode : int or None
        The mode that it concerns, if it concerns only one.
    components : tuple of int
        The components that it concerns. It is empty if it concerns the whole model.

    Examples
    --------
    >>> matrix = np.random.default_rng(0).random((6, 5))
    >>> [finding.kind for finding in npqn.cp(matrix, 2).findings]
    ['not-unique']
    """

    kind: str
    message: str
    mode: int | None = None
    components: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, KINDS)
        object.__setattr__(self, "components", tuple(map(int, self.components)))
