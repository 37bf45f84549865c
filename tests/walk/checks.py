"""What must hold of any fit. Each check compares it with NumPy, or with another call."""

import dataclasses
import pickle
import re
import warnings

import numpy as np
import pytest

import npqn

from walk.choices import CONSTRAINTS, LOSSES


class Fit:
    """A case, fitted in some unit. Its members are in the unit 1."""

    def __init__(self, case, folder, unit, **changes):
        self.case, self.folder, self.unit = case, folder, unit
        self.data, self.mask = case.data(unit, folder)
        self.options = case.options(unit) | changes
        self.before = self.inputs()
        with warnings.catch_warnings(record=True) as self.warnings:
            warnings.simplefilter("always", UserWarning)
            self.result = case.model.fit(self.data, mask=self.mask, **self.options)
        head, *rest = self.result
        self.parts = head / unit, *rest
        self.array = case.model.array(case, self.parts)
        self.norm = self.norm_of(case.X)
        self.ridge = case.ridge and self.result.ridge / case.ridge_unit(unit)

    def inputs(self):
        data = self.data.toarray() if hasattr(self.data, "nnz") else np.array(self.data)
        return data.tobytes(), pickle.dumps((self.mask, self.options))

    def norm_of(self, array):
        seen = self.case.weights > 0
        return np.sqrt(np.sum(self.case.weights[seen] * array[seen] ** 2))

    def objective(self):
        case, result, loss = self.case, self.result, LOSSES[self.case.loss]
        seen, (weights, factors, *_) = case.weights > 0, self.parts
        fitted = getattr(result, "loss", None)
        total = case.weights[seen] @ loss.terms(
            fitted, self.unit, case.X[seen], self.array[seen]
        )
        lengths = [np.linalg.norm(A, axis=0) for A in factors]
        if self.ridge or case.constraints:
            weights = weights * np.prod(lengths, axis=0)
            factors = [
                A / own.clip(1e-300) for A, own in zip(factors, lengths, strict=True)
            ]
        if self.ridge:
            total += self.ridge / 2 * len(factors) * np.sum(weights ** (2 / len(factors)))
        for mode, names in case.constraints.items():
            for name in names:
                total += CONSTRAINTS[name].penalty(factors[mode], weights, self.norm)
        return total

    def slack(self, share):
        """Return a share of the objective, plus what an exact fit may be off by."""
        return share * self.objective() + 1e-11 * self.norm**2

    def resumed(self, **changes):
        """Return a fit from this one, with the numbers that it chose for itself."""
        same = {n: getattr(self.result, n) for n in ("ridge", "loss") if n in self.options}
        changes |= same | {"init": self.result, "n_starts": 1}
        return Fit(self.case, self.folder, self.unit, **changes)


def fitted(case, folder):
    """Return the fit; or None if it is refused, by name and for a documented reason."""
    try:
        return Fit(case, folder, case.unit)
    except ValueError as error:
        if not any(re.search(pattern, str(error)) for pattern in case.refusals()):
            raise
    return None


def reported_error(fit):
    residual = fit.case.X - LOSSES[fit.case.loss].expected(fit.array)
    error = fit.norm_of(residual) / fit.norm if fit.norm else 0
    assert np.isfinite(fit.array).all()
    accuracy = 1e-7 if fit.case.storage == "sparse" else 1e-9  # as docs/scale.md has it
    assert not fit.norm or fit.result.relative_error == pytest.approx(error, 1e-7, accuracy)


def reported_objective(fit):
    degree, wanted = LOSSES[fit.case.loss].degree, fit.objective()
    assert np.isfinite(wanted)
    if abs(degree * np.log10(fit.unit)) < 250:  # or a float cannot hold it
        assert abs(fit.result.objective / fit.unit**degree - wanted) <= fit.slack(1e-7)
    assert not np.isnan(fit.result.objective)


def constraints(fit):
    case, factors = fit.case, fit.result.factors
    case.model.check_form(case, fit.result)
    for mode in range(len(factors)) if LOSSES[case.loss].nonnegative else case.nonnegative:
        assert factors[mode].min() >= 0
    for mode, names in case.constraints.items():
        assert all(CONSTRAINTS[name].holds(factors[mode]) for name in names)
    for mode in case.fixed:
        given = fit.options["init"][1][mode]
        np.testing.assert_allclose(
            factors[mode], given / np.linalg.norm(given, axis=0), atol=1e-9
        )


def a_failure_warns(fit):
    kinds = npqn.ConvergenceWarning, npqn.DegeneracyWarning
    assert fit.result.converged or any(w.category in kinds for w in fit.warnings)


def round_trips(fit):
    result = fit.result
    result.save(path := fit.folder / "model.npz")
    for back in npqn.load(path), pickle.loads(pickle.dumps(result)):
        for field in dataclasses.fields(result):
            if field.name.lstrip("_") != "starts":  # which are not saved
                ours, theirs = getattr(result, field.name), getattr(back, field.name)
                if field.name == "history":
                    ours, theirs = vars(ours), vars(theirs)
                np.testing.assert_equal(theirs, ours, field.name)
    difference = result.to_array() / fit.unit - fit.array
    assert np.linalg.norm(difference) <= 1e-9 * max(abs(fit.parts[0]).max(), fit.norm)


def a_restart_neither_gains_nor_loses(fit):
    if fit.case.model.is_resumable(fit):
        again = fit.resumed(tol=0, max_iter=5)
        gain = fit.objective() - again.objective()
        assert gain >= -fit.slack(1e-6)
        assert gain <= fit.slack(1e-6) or not fit.result.converged
        inputs_are_unchanged(again)


def the_unit_does_not_matter(fit):
    if fit.unit != 1 and fit.result.converged:
        plain = Fit(fit.case, fit.folder, 1.0)
        # The automatic ridge comes from a rough fit, which can magnify rounding.
        drift = abs(fit.ridge / plain.ridge - 1) if plain.ridge > 1e-6 else 0
        assert drift < 0.05
        if plain.result.converged:
            assert abs(plain.objective() - fit.objective()) <= fit.slack(1e-4 + drift)


def transform_returns_the_scores(fit):
    """Scores are compared by their model of the data, which may not determine them all."""
    case, model = fit.case, fit.case.model
    data, mask = fit.data, fit.mask
    if not model.transforms_stored(case):
        with pytest.raises(ValueError, match="only in memory"):
            fit.result.transform(data)
        data = np.array(data)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        scores = fit.result.transform(data, mask=mask)
    assert np.isfinite(scores).all()
    if fit.result.converged and 0 not in case.fixed:  # fixed scores were given, not fitted
        array = model.array(case, model.with_scores(case, fit.parts, scores))
        expected = LOSSES[case.loss].expected
        assert fit.norm_of(expected(array) - expected(fit.array)) <= 1e-4 * fit.norm


def inputs_are_unchanged(fit):
    assert fit.inputs() == fit.before


CHECKS = [
    reported_error,
    reported_objective,
    constraints,
    a_failure_warns,
    round_trips,
    a_restart_neither_gains_nor_loses,
    the_unit_does_not_matter,
    transform_returns_the_scores,
    inputs_are_unchanged,
]
