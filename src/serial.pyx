"""The kernels that run on the calling thread."""

include "als.pxi"
include "weighted.pxi"
include "lifts.pxi"
include "frames.pxi"
include "secants.pxi"
include "decimals.pxi"
