"""The kernels that run on the calling thread."""

include "shapes.pxi"
include "als.pxi"
include "weighted.pxi"
include "lifts.pxi"
include "frames.pxi"
include "secants.pxi"
include "decimals.pxi"
