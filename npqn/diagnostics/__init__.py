"""Is a CP model sound? Measures of its rank, its stability and its samples.

A model is a `CPResult`, a ``(weights, factors)`` pair, a list of factors, or the CP
tensor of TensorLy or pyttb. All but `split_half` and `standard_errors` also take a
`Parafac2Result`. `bootstrap` needs a `CPResult`.
"""

from npqn.diagnostics._bootstrap import bootstrap
from npqn.diagnostics._consistency import core_consistency
from npqn.diagnostics._errors import standard_errors
from npqn.diagnostics._factors import align, congruence, degeneracy, factor_match_score
from npqn.diagnostics._halves import split_half
from npqn.diagnostics._samples import leverage, peak_scores, residual_sums

__all__ = [
    "align",
    "bootstrap",
    "congruence",
    "core_consistency",
    "degeneracy",
    "factor_match_score",
    "leverage",
    "peak_scores",
    "residual_sums",
    "split_half",
    "standard_errors",
]
