"""What `npqn.cp` minimizes: a sum over the observed entries, with their weights.

Each loss may also be given by its name in lower case. Below, x is an entry of the data,
and m that of the model.
"""

from npqn.losses._bernoulli import Bernoulli
from npqn.losses._huber import Huber
from npqn.losses._poisson import Poisson
from npqn.losses._squared import Squared

__all__ = ["Bernoulli", "Huber", "Poisson", "Squared"]
