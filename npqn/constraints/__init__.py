"""Shapes that a factor's columns are known to have, for `npqn.cp` and `npqn.parafac2`.

Those without a strength may also be given by their names in lower case. Below, u is a
column of unit norm, and w the weight of its component. A strength does not depend on the
data's unit. All but `Orthogonal` combine in one mode.
"""

from npqn.constraints._nonnegative import Nonnegative
from npqn.constraints._orthogonal import Orthogonal
from npqn.constraints._smooth import Smooth
from npqn.constraints._sparse import Sparse
from npqn.constraints._unimodal import Unimodal

__all__ = ["Nonnegative", "Orthogonal", "Smooth", "Sparse", "Unimodal"]
