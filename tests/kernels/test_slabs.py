import numpy as np
import pytest

from npqn.kernels._parallel import mix_rows, project_slabs

from support import assert_close


@pytest.mark.parametrize("rank", [1, 5, 13, 70])
@pytest.mark.parametrize("shape", [(3, 7), (300, 1001), (37, 70_001)], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("columns", [False, True])
def test_slabs_are_contracted_and_projected_in_one_read(isa, columns, dtype, shape, rank):
    rng = np.random.default_rng(0)
    slabs = rng.standard_normal(shape).astype(dtype)
    offset, product = (rng.standard_normal((rank, size)) for size in shape)
    weights, out = offset.copy(), np.ones_like(product)
    data = np.ascontiguousarray(slabs.T) if columns else slabs
    project_slabs(data, columns, weights, product, out, isa, 3)
    assert_close(weights, offset - product @ slabs.T)
    assert_close(out, 1 + weights @ slabs)


@pytest.mark.parametrize(("new", "old"), [(2, 3), (10, 15), (7, 4), (60, 90)])
@pytest.mark.parametrize("length", [5, 20_011])
def test_rows_are_mixed_where_they_lie(isa, length, new, old):
    rng = np.random.default_rng(0)
    stack, mixing = (
        rng.standard_normal((new + old, length)),
        rng.standard_normal((new, old)),
    )
    wanted = np.vstack([mixing @ stack[:old], np.zeros((old, length))])
    mix_rows(stack, mixing, isa, 3)
    assert_close(stack, wanted)
