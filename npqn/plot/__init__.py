"""Pictures of models. They need Matplotlib.

Each function returns a new pyplot figure: show it, or save it with its ``savefig``.
Components are counted from 0, as the columns of the factors are.
"""

from npqn.plot._convergence import convergence
from npqn.plot._core import core
from npqn.plot._factors import factors
from npqn.plot._ranks import ranks

__all__ = ["convergence", "core", "factors", "ranks"]
