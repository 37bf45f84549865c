"""The compiled tensor kernels.

They read float32 and float64 data in place, in C order, Fortran order or any
transposition of either, and they compute and answer in float64. The environment
variable ``NPQN_ISA`` (``baseline``, ``avx2`` or ``avx512``) forces an instruction set.
"""

from importlib.util import find_spec as _find_spec

if _find_spec("npqn.kernels._parallel") is None:
    raise ImportError(
        "Python found npqn's source folder, which has no compiled modules: install npqn "
        "and start Python from another folder, or as `python -P`."
    )

from npqn.kernels._checked import khatri_rao, mttkrp, ttm
from npqn.kernels._runtime import info

__all__ = ["info", "khatri_rao", "mttkrp", "ttm"]
