"""The kernels that pass over data, on several threads."""

include "machine.pxi"
include "mttkrp.pxi"
include "unfolding.pxi"
include "chain.pxi"
include "slabs.pxi"
include "sparse.pxi"
include "slices.pxi"
