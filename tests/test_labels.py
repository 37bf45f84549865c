"""Where two labelled things meet, and modes by their names."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import npqn
from npqn import diagnostics

import support
from support import assert_close

EXACT = support.cp_array(support.planted((8, 6, 6), 2, draw="random"))
X = xr.DataArray(
    EXACT + 0.01 * np.random.default_rng(0).standard_normal(EXACT.shape),
    {"sample": range(8), "Sender": list("abcdef"), "receiver": np.arange(6) / 10},
)
BY_POSITION = pytest.mark.parametrize(
    "other", [list("uvwxyz"), list("abcdeg"), list("aabbcc")], ids="".join
)


def shuffled(array, order=(2, 0, 1), seed=0):
    """The same data, with the labels of each mode but the samples in another order."""
    rng = np.random.default_rng(seed)
    moved = {dim: rng.permutation(6) for dim in array.dims if dim != "sample"}
    return array.isel(moved).transpose(*(array.dims[n] for n in order))


def frames(array):
    return [sample.to_pandas() for sample in array]


@pytest.mark.parametrize("kind", [frames, list])
def test_the_items_of_a_list_are_matched_by_label(kind):
    items = kind(X)
    items[3], items[5] = (
        kind(shuffled(X, order))[n] for n, order in [(3, (0, 1, 2)), (5, (0, 2, 1))]
    )
    result = npqn.cp(items, 2)
    assert_close(result.to_array(), npqn.cp(X, 2).to_array())
    assert result.dims == ("mode_0", "Sender", "receiver")
    assert result.labels[1].tolist() == list("abcdef")


def test_tables_without_names_or_labels_of_their_own_are_matched_too():
    tables = [pd.DataFrame(sample) for sample in EXACT]
    tables[3] = tables[3].iloc[::-1]
    assert npqn.cp(tables, 2).relative_error < 1e-9
    model = npqn.cp(tables[0], 2)
    assert_close(model.transform(tables[0].iloc[:, ::-1]), model.factors[0], 1e-7)


@BY_POSITION
def test_items_with_other_labels_keep_their_positions_with_one_warning(other):
    tables = frames(X)
    for number in (2, 4):
        tables[number] = tables[number].set_axis(other)
    with pytest.warns(UserWarning, match=r"X\[0\] and X\[2\] .* by position") as seen:
        result = npqn.cp(tables, 2)
    assert [warning.filename for warning in seen] == [__file__]
    assert_close(result.to_array(), npqn.cp(X, 2).to_array())
    assert result.labels[1] is None


@pytest.mark.parametrize(
    "fit",
    [
        lambda: npqn.cp(X, 2, nonnegative=["sample"]),
        lambda: npqn.tucker(X, (2, 3, 2)),
        lambda: npqn.tucker(X, 2, modes=["receiver", "sample"]),
    ],
)
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_transform_matches_dims_and_labels(fit, order):
    model, new = fit(), X[:3] * 0.8 + 1e-3
    assert_close(model.transform(shuffled(new, order)), model.transform(new.values), 1e-9)


@BY_POSITION
def test_other_labels_are_matched_by_position_with_a_warning(other):
    model, new = npqn.cp(X, 2), X.assign_coords(Sender=other)
    for call, wanted in [
        (lambda: model.transform(new), model.factors[0]),
        (lambda: diagnostics.factor_match_score(model, npqn.cp(new, 2)), 1),
        (
            lambda: diagnostics.core_consistency(new, model),
            diagnostics.core_consistency(X, model),
        ),
        (lambda: npqn.cp(new, 2, init=model, fixed=[1]).weights, model.weights),
    ]:
        with pytest.warns(UserWarning, match="along mode 1; they are matched by position"):
            assert_close(call(), wanted, 1e-5)
    assert npqn.cp(new, 2, init=model).n_iter == 0


def test_models_and_data_are_matched_in_the_diagnostics():
    a, b = npqn.cp(X, 2), npqn.cp(shuffled(X), 2)
    assert diagnostics.factor_match_score(a, b) == pytest.approx(1)
    assert diagnostics.factor_match_score(b, a, skip_mode="sample") == pytest.approx(1)
    errors = zip(
        diagnostics.standard_errors(shuffled(X), a),
        diagnostics.standard_errors(X, a),
        strict=True,
    )
    for found, wanted in errors:
        assert_close(found, wanted, 1e-9)


@pytest.mark.parametrize("decompose", [npqn.cp, npqn.tucker])
def test_a_start_and_a_mask_are_matched(decompose):
    mask = X[0].drop_vars("sample") * 0 + (np.arange(36).reshape(6, 6) % 7 > 0)
    model = decompose(X, 2, mask=mask.values, tol=1e-9)
    again = decompose(shuffled(X), 2, mask=shuffled(mask, (1, 0), seed=1), init=model)
    assert again.n_iter == 0
    assert again.relative_error == pytest.approx(model.relative_error)


def test_a_mode_may_be_named_in_any_case():
    model = npqn.cp(X, 2, nonnegative=["sender", "SAMPLE"])
    assert model.nonnegative == (0, 1)
    assert_close(diagnostics.leverage(model, "sender"), diagnostics.leverage(model, 1))
    assert_close(model.transform(X, "receiver"), model.factors[2], 1e-5)
    with pytest.raises(ValueError, match=r"one of \('sample', .*not 'time'"):
        npqn.cp(X, 2, nonnegative=["time"])


@pytest.mark.parametrize(
    ("flags", "read", "words"),
    [([2, 2, 2], (2,), "mode 2 alone"), ([1, 0, 1], (0, 1), "modes 0 and 1 alone")],
)
def test_flags_for_each_mode_are_pointed_out(flags, read, words):
    with pytest.warns(UserWarning, match=f"nonnegative=.* repeats a mode.*{words}"):
        assert npqn.cp(X, 2, nonnegative=flags).nonnegative == read
    with pytest.warns(UserWarning, match=f"fixed=.* repeats a mode.*{words}"):
        assert npqn.cp(X, 2, init=npqn.cp(X, 2), fixed=flags).fixed == read


def test_split_half_names_a_slice_as_the_user_would():
    gappy = X.assign_coords(sample=list("stuvwxyz")).copy()
    gappy[7] = np.nan
    with pytest.warns(UserWarning, match=r"slice 7 \(z\) of mode 0 \(sample\)"):
        diagnostics.split_half(gappy, 2, mode="sample")


@pytest.mark.parametrize("modes", [["Sender", "receiver"], [2, 1], [1, 2]], ids=str)
def test_a_tucker_start_follows_the_order_of_modes(modes):
    model = npqn.tucker(X, 2, modes=["Sender", "receiver"])
    assert npqn.tucker(shuffled(X, (0, 2, 1)), 2, modes=modes, init=model).n_iter == 0
