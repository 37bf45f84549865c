"""What the user already knows: calibration, and multivariate curve resolution."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io

import npqn
from npqn._cli import main
from npqn.constraints import Closure, Constraint, Known, Smooth

import support
from support import assert_close


def mixtures():
    """Return spectra of mixtures, of which the first three are pure; and their parts."""
    rng = np.random.default_rng(0)
    spectra = np.exp(-0.5 * ((np.arange(120.0)[:, None] - [35, 55, 75]) / 22) ** 2) + 0.1
    shares = np.vstack([np.eye(3), rng.dirichlet([3, 3, 3], 27)])
    return shares @ spectra.T + rng.normal(0, 0.003, (30, 120)), shares, spectra


X, SHARES, SPECTRA = mixtures()
ABSENT = Known(np.where(SHARES == 0, 0, np.nan))


def kinds(result):
    return [finding.kind for finding in result.findings]


def test_known_concentrations_calibrate_the_amino_acids():
    amounts = scipy.io.loadmat(support.data_file("claus.mat"))["y"]
    known = np.where(np.arange(5)[:, None] < 3, amounts, np.nan)
    found = npqn.cp(support.amino(), 3, constraints={0: Known(known)}).factors[0]
    np.testing.assert_array_equal(found[:3], amounts[:3])
    np.testing.assert_allclose(found[3:], amounts[3:], rtol=0.2)


@pytest.mark.parametrize("init", ["auto", "random"])
@pytest.mark.parametrize("seed", range(5))
def test_closure_and_pure_samples_resolve_a_matrix(seed, init):
    own = {0: [Closure(), ABSENT]}
    result = npqn.cp(X, 3, nonnegative=True, constraints=own, init=init, rng=seed)
    assert np.abs(result.factors[0] - SHARES).max() < 0.02
    assert_close(result.factors[0].sum(axis=1), np.ones(30))
    assert result.findings == ()
    assert_close(result.transform(X[5:9]), result.factors[0][5:9], 1e-5)


@pytest.mark.parametrize(
    "own",
    [{}, {0: Closure()}, {0: Known(np.where(SHARES * [1, 1, np.nan] == 0, 0, np.nan))}],
)
def test_too_little_knowledge_leaves_a_matrix_ambiguous(own):
    assert kinds(npqn.cp(X, 3, nonnegative=True, constraints=own)) == ["not-unique"]


@pytest.mark.parametrize("others", [[], ["unimodal"], [Smooth(1)]], ids=str)
def test_a_known_spectrum_is_kept_exactly_beside_closure(others):
    known = np.where([False, True, False], 5 * SPECTRA, np.nan)
    result = npqn.cp(X, 3, constraints={0: [Closure(), ABSENT], 1: [Known(known), *others]})
    assert result.converged
    np.testing.assert_array_equal(result.factors[1][:, 1], known[:, 1])
    assert result.weights[1] == pytest.approx(1 / 5, rel=0.01)
    assert_close(np.linalg.norm(result.factors[1][:, ::2], axis=0), np.ones(2))


NAMES = [f"s{number}" for number in range(30)]
LABELLED = npqn.LabeledTensor(X, ["sample", "nm"], [NAMES, None])
TABLE = pd.DataFrame(4 * np.eye(3)[::-1], ["s2", "s1", "s0"])


def test_a_table_is_matched_by_its_labels_and_saved(tmp_path):
    result = npqn.cp(LABELLED, 3, constraints={"sample": Known(TABLE)})
    assert np.abs(result.factors[0] - 4 * SHARES).max() < 0.08
    result.save(tmp_path / "a.npz")
    assert npqn.load(tmp_path / "a.npz").constraints == result.constraints
    # As many new samples as old ones, and of the same names, are still new.
    other = npqn.LabeledTensor(X[::-1], LABELLED.dims, LABELLED.labels)
    assert np.abs(result.transform(other) - 4 * SHARES[::-1]).max() < 0.08


@pytest.mark.parametrize(
    "table",
    [
        "id,a,b,c\ns1,0,4,0\ns0,4,0,\ns2,0,0,4\n",
        "id;a;b;c\ns1;0;4,0;0\ns0;4;0;\ns2;0;0;4\n",
    ],
)
def test_the_command_takes_a_table(table, tmp_path, capsys):
    pd.DataFrame(X, NAMES).to_csv(data := tmp_path / "x.csv")
    (known := tmp_path / "known.csv").write_text(table)
    line = ["cp", data, "--labels", "both", "--rank", 3, "--constraint", f"0=known:{known}"]
    assert main([*map(str, line), "--json", "--out", str(tmp_path / "m.npz")]) == 0
    (saved,) = json.loads(capsys.readouterr().out)["constraints"]["0"]
    assert saved["values"][:2] == [[4, 0, None], [0, 4, 0]]
    assert npqn.load(tmp_path / "m.npz").factors[0][1].tolist() == [0, 4, 0]


def test_known_amounts_of_scaled_samples_get_a_warning():
    with pytest.warns(UserWarning, match="Mode 0 of X has been scaled"):
        npqn.cp(npqn.prepare.scale(LABELLED, 0), 3, constraints={0: Known(TABLE)})


class Wrong(Constraint):
    def __init__(self, spoil):
        self.spoil = spoil

    def project(self, A):
        return self.spoil(A)


@pytest.mark.parametrize(
    ("own", "words"),
    [
        (Known(np.zeros((30, 2))), "mode 0 have 2 columns"),
        (Known(np.zeros((29, 3))), "29 rows, but mode 0 has 30"),
        (Known(TABLE.rename({"s1": "t1"})), r"\['t1'\]"),
        ([Known(np.full((30, 3), 0.5)), Closure()], "no factor for mode 0"),
        ([Known(-SHARES), "nonnegative"], "no factor for mode 0"),
        ([ABSENT, "orthogonal"], "both orthogonal and known"),
        ("known", r"Known\(values\)"),
        (Wrong(np.transpose), r"Wrong.project .* shape \(30, 3\)"),
        (Wrong(lambda A: None), "Wrong.project"),
        (Wrong(lambda A: A * np.nan), "Wrong.project .* NaN"),
    ],
)
def test_mistakes_are_named(own, words):
    with pytest.raises(ValueError, match=words):
        npqn.cp(LABELLED, 3, constraints={0: own})


def test_what_a_file_cannot_keep_is_refused_by_name(tmp_path):
    npqn.cp(X, 1, constraints={0: Wrong(np.abs)}).save(tmp_path / "a.npz")
    with pytest.raises(ValueError, match="constraint Wrong"):
        npqn.load(tmp_path / "a.npz").transform(X)
    with pytest.raises(ValueError, match="'closure', which is only for cp"):
        npqn.parafac2(support.collinear(), 2, constraints={0: "closure"})
