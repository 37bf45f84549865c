"""What is known of a factor beforehand, for `npqn.cp` and `npqn.parafac2`.

Those without a required argument may also be given by their names in lower case. All but
`Orthogonal` combine in one mode. For one of your own, derive a class from `Constraint`.

In the formulas, u is a column of unit norm, and w the weight of its component. Under the
squared loss a strength does not depend on the data's unit.
"""

from npqn.constraints._base import Constraint
from npqn.constraints._closure import Closure
from npqn.constraints._known import Known
from npqn.constraints._monotone import Monotone
from npqn.constraints._nonnegative import Nonnegative
from npqn.constraints._orthogonal import Orthogonal
from npqn.constraints._smooth import Smooth
from npqn.constraints._sparse import Sparse
from npqn.constraints._unimodal import Unimodal

__all__ = [
    "Closure",
    "Constraint",
    "Known",
    "Monotone",
    "Nonnegative",
    "Orthogonal",
    "Smooth",
    "Sparse",
    "Unimodal",
]
