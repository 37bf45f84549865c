import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from npqn import kernels
from npqn._core.arrays import factor_layout
from npqn._tensor.storage.dense import DenseTensor
from npqn.kernels import _dense
from npqn.kernels._runtime import Engine

import support
from support import assert_close

RANKS = st.sampled_from([1, 2, 3, 4, 5, 6, 7, 11, 13, 17, 33, 70])


def tensor(shape, dtype=np.float64, order=None, seed=0):
    order = list(range(len(shape)) if order is None else order)
    stored = np.random.default_rng(seed).standard_normal(shape).astype(dtype)
    stored.flags.writeable = False
    return stored.transpose(order)


@st.composite
def tensors(draw):
    shape = []
    for _ in range(draw(st.integers(2, 6))):
        sizes = [1, 2, 3, 5, 7, 8, 9, 16, 31, 65, 257, 391]
        shape.append(
            draw(st.sampled_from([n for n in sizes if n * math.prod(shape) < 6e4]))
        )
    modes = list(range(len(shape)))
    order = draw(st.sampled_from([modes, modes[::-1]]) | st.permutations(modes))
    dtype = draw(st.sampled_from([np.float32, np.float64]))
    return tensor(draw(st.permutations(shape)), dtype, order)


def random_factors(shape, rank):
    rng = np.random.default_rng(1)
    return [rng.standard_normal((size, rank)) for size in shape]


def threaded(test):
    """Add cases large enough for several threads, tiles and panels."""
    for X in (
        tensor((75, 61, 67)),
        tensor((3, 530, 401), np.float32, (2, 1, 0)),
        tensor((301, 2, 3, 170)),
    ):
        for rank in (5, 40):
            test = example(X, rank)(test)
    return test


@given(tensors(), RANKS)
@threaded
def test_mttkrp_agrees_with_einsum(isa, X, rank):
    factors = random_factors(X.shape, rank)
    for mode in range(X.ndim):
        assert_close(kernels.mttkrp(X, factors, mode), support.mttkrp(X, factors, mode))


@given(tensors(), RANKS)
@threaded
def test_tree_gives_every_mttkrp_and_follows_updates(isa, X, rank):
    layout = factor_layout(X.shape, rank)
    x = layout.pack(random_factors(X.shape, rank))
    factors = layout.unpack(x)
    tree = _dense.dimension_tree(X, rank, Engine(isa, 3))
    distance = np.sum((X - support.cp_array(factors)) ** 2)
    assert tree.squared_distance(x) == pytest.approx(distance, rel=1e-12)

    mttkrps, partials = tree.contract(x)
    for mode, found in enumerate(layout.unpack(mttkrps)):
        assert_close(found, support.mttkrp(X, factors, mode))
    visited = []

    def update(mode):
        assert_close(layout.view(mttkrps, mode), support.mttkrp(X, factors, mode))
        factors[mode][...] = np.cos(factors[mode])
        visited.append(mode)

    modes = (*range(X.ndim), *range(X.ndim - 2, -1, -1))
    for mode in tree.alternate(x, mttkrps, partials, modes):
        update(mode)
    assert tuple(visited) == modes


@given(tensors(), RANKS)
@threaded
def test_unfolding_products_agree_with_numpy(isa, X, size):
    engine = Engine(isa, 3)
    assert _dense.sum_of_squares(X, engine) == pytest.approx(np.sum(X.astype(float) ** 2))
    for mode, matrix in enumerate(random_factors(X.shape, size)):
        if X.size // X.shape[mode] * size > 2e6:
            continue
        product = support.ttm(X, matrix.T, mode)
        assert_close(kernels.ttm(X, matrix.T, mode), product)
        assert_close(_dense.ttm(X, matrix.T, mode, engine), product)
        flat = support.unfolding(X, mode)
        wanted = flat @ support.unfolding(product, mode).T
        assert_close(_dense.cross(X, product, mode, engine), wanted)
        assert_close(_dense.gram(X, mode, engine), flat @ flat.T)


@given(tensors(), RANKS)
@threaded
def test_products_in_float32_agree_to_that_precision(isa, X, size):
    X, engine = X.astype(np.float32), Engine(isa, 3)
    for mode, matrix in enumerate(random_factors(X.shape, size)):
        if X.size // X.shape[mode] * size > 2e6:
            continue
        product = _dense.ttm(X, matrix.T.astype(np.float32), mode, engine)
        assert product.dtype == np.float32
        assert_close(product, support.ttm(X, matrix.T, mode), 1e-5)
        wanted = support.unfolding(X, mode) @ support.unfolding(product, mode).T
        assert_close(_dense.cross(X, product, mode, engine), wanted, 1e-5)


@pytest.mark.parametrize("rough", [False, True])
@given(tensors(), RANKS)
@threaded
def test_a_chain_gives_a_projection_and_its_slopes(isa, rough, X, rank):
    data = DenseTensor(X, Engine(isa, 3))
    data, tolerance = (data.rough(), 1e-4) if rough else (data, 1e-12)
    ranks = {n: min(rank, X.shape[n]) for n in range(X.ndim) if n != 3}
    bases = {n: random_factors([X.shape[n]], r)[0] for n, r in ranks.items()}
    vector = np.concatenate([basis.T for basis in bases.values()], axis=None)

    def projected(*modes):
        return support.tucker_array(data.values, [bases[n].T for n in modes], modes)

    chain = data.chain(ranks)
    for _ in range(2):  # going backward overwrites its buffers
        core = chain.forward(vector)
        assert_close(core.values, projected(*ranks), tolerance)
        slopes = [
            support.unfolding(core.values, mode)
            @ support.unfolding(projected(*ranks.keys() - {mode}), mode).T
            for mode in ranks
        ]
        assert_close(chain.backward(vector, core), np.concatenate(slopes, None), tolerance)


@given(st.lists(st.integers(1, 11), min_size=1, max_size=5), RANKS)
def test_khatri_rao_agrees_with_einsum(isa, sizes, rank):
    wanted, *rest = matrices = random_factors(sizes, rank)
    for matrix in rest:
        wanted = np.einsum("ir,jr->ijr", wanted, matrix).reshape(-1, rank)
    assert_close(kernels.khatri_rao(matrices), wanted)


@given(tensors())
def test_contiguous_floats_are_read_in_place(X):
    assert _dense.readable(X) is X


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X[::2, ::-1, 1:],
        lambda X: X.astype(">f8"),
        lambda X: X.astype(np.dtype(float).newbyteorder("<")),
        lambda X: X.astype(np.float16),
        lambda X: X.astype(np.longdouble),
        lambda X: (X * 1e8).astype(np.int64),
        lambda X: X > 0,
        lambda X: np.broadcast_to(X[:1], X.shape),
        lambda X: np.frombuffer(b"." + X.tobytes(), offset=1).reshape(X.shape),
    ],
)
def test_other_layouts_and_types_are_converted(convert):
    X = convert(tensor((6, 7, 9)))
    factors = random_factors(X.shape, 3)
    assert_close(kernels.mttkrp(X, factors, -1), support.mttkrp(X, factors, 2))


def test_the_ignored_factor_may_be_none():
    X, factors = tensor((3, 4, 5)), random_factors((3, 4, 5), 2)
    assert_close(kernels.mttkrp(X, [None, *factors[1:]], 0), support.mttkrp(X, factors, 0))


ONES, COLUMNS = np.ones((2, 3)), [np.ones((2, 1)), np.ones((3, 1))]


@pytest.mark.parametrize(
    ("kernel", "arguments", "error", "cause"),
    [
        ("mttkrp", (ONES, COLUMNS, 2), ValueError, "mode must be"),
        ("mttkrp", (ONES, COLUMNS, 0.0), TypeError, "mode must be"),
        ("mttkrp", (ONES, COLUMNS[:1], 0), ValueError, "each of X's 2 modes"),
        ("mttkrp", (ONES, COLUMNS[::-1], 0), ValueError, "must have 3 rows"),
        ("mttkrp", (ONES, [None, np.ones(3)], 0), ValueError, "must be a matrix"),
        ("mttkrp", (ONES, [None, np.ones((3, 0))], 0), ValueError, "empty"),
        ("mttkrp", (ONES * 1j, COLUMNS, 0), TypeError, "complex"),
        ("mttkrp", (np.ones(2), COLUMNS, 0), ValueError, "at least 2 modes"),
        ("mttkrp", (np.ma.masked_equal(ONES, 1), COLUMNS, 0), TypeError, "masked"),
        ("khatri_rao", ([],), ValueError, "1 to 64"),
        ("khatri_rao", ([ONES, ONES.T],), ValueError, "equally many columns"),
        ("ttm", (ONES, ONES, 0), ValueError, "must have 2 columns"),
    ],
)
def test_bad_arguments_are_refused(kernel, arguments, error, cause):
    with pytest.raises(error, match=cause):
        getattr(kernels, kernel)(*arguments)


def test_info_reports_the_forced_instruction_set(isa):
    assert kernels.info()["isa"] == isa


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("NPQN_ISA", "mmx")
    with pytest.raises(ValueError, match=r"NPQN_ISA.*'baseline'.*'mmx'"):
        kernels.ttm(ONES, ONES, 1)
