"""The deadline, Ctrl-C and progress reach every phase of every model."""

import numpy as np
import pytest

import npqn
from npqn._core import context
from npqn._core.progress import Progress

import support

X = np.abs(support.collinear())
GAPPED = support.with_gaps(X, 0.2)
FITS = [
    (npqn.cp, X, {}, "choosing a start"),
    (npqn.cp, GAPPED, {"ridge": "auto"}, "choosing the ridge"),
    (npqn.cp, X, {"loss": "poisson"}, "choosing a start"),
    (npqn.cp, GAPPED, {"loss": "huber", "ridge": "auto"}, "choosing a start"),
    (npqn.tucker, GAPPED, {}, "filling missing values"),
    (npqn.tucker, X, {"nonnegative": True}, "choosing a start"),
    (npqn.parafac2, GAPPED, {}, "filling missing values"),
    (npqn.parafac2, GAPPED, {"ridge": "auto"}, "choosing the ridge"),
]
pytestmark = pytest.mark.parametrize(("model", "data", "options", "phase"), FITS)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("interrupted", [False, True])
def test_nothing_iterates_once_time_is_up(
    model, data, options, phase, interrupted, monkeypatch
):
    iterations = []
    monkeypatch.setattr(Progress, "iterated", lambda _, value: iterations.append(value))
    with context.call() as outer:
        if interrupted:
            outer.interruption.set()
        result = model(
            data, 3, n_starts=3, time_limit=None if interrupted else 0, **options
        )
    assert iterations == []
    assert result.status == ("callback" if interrupted else "time_limit")
    assert np.isfinite(result.to_array()).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_progress_bar_names_each_phase(model, data, options, phase, capsys):
    model(data, 3, progress=True, max_iter=1, **options)
    assert phase in capsys.readouterr().err
