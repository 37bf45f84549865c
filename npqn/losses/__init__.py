"""What `npqn.cp` minimizes: a sum over the observed entries, with their weights.

Those without a required argument may also be given by their names in lower case. For one
of your own, derive a class from `Loss`. In the formulas, x is an entry of the data, and m
that of the model.
"""

from npqn.losses._base import Loss
from npqn.losses._bernoulli import Bernoulli
from npqn.losses._gamma import Gamma
from npqn.losses._huber import Huber
from npqn.losses._negative_binomial import NegativeBinomial
from npqn.losses._poisson import Poisson
from npqn.losses._squared import Squared

__all__ = [
    "Bernoulli",
    "Gamma",
    "Huber",
    "Loss",
    "NegativeBinomial",
    "Poisson",
    "Squared",
]
