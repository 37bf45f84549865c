"""Making measurements fit for a model. Each function returns a new `LabeledTensor`.

They take dense data in memory, labelled or not. A mode is given by its number or its name.
Each adds its step to the data's `preparation`, which a model of that data keeps.
"""

from npqn.prepare._blank import subtract
from npqn.prepare._scaling import center, scale
from npqn.prepare._scatter import remove_scatter
from npqn.prepare._selection import drop, select

__all__ = ["center", "drop", "remove_scatter", "scale", "select", "subtract"]
