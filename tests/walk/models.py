"""The models of the walk: how each is asked for, and what it means in plain NumPy."""

import numpy as np

import npqn

import support
from walk.choices import BLOCK, CONSTRAINTS, IN_MEMORY, LOSSES, VISITED, is_orthonormal


def _has_unit_columns(A):
    return np.allclose(np.linalg.norm(A, axis=0), 1, rtol=0, atol=1e-9)


class Model:
    """`parts` are a model's arrays, as it unpacks. The first bears the data's unit."""

    orders = 2, 3, 3, 3, 4
    named_starts = "random", "svd"
    #: Which of the options that a case draws it has.
    takes = ()

    def own_options(self, case):
        """Return any further arguments."""
        return {}

    def refusals(self, case):
        """Yield, for each reason that the manual gives to refuse a case, its pattern."""
        yield from ()

    def is_resumable(self, fit):
        """Return whether a restart takes it as it is, by the manual's rules for `init`."""
        return True

    def transforms_stored(self, case):
        """Return whether `transform` takes the data as it is stored."""
        return True


class CP(Model):
    fit = staticmethod(npqn.cp)
    takes = "sweep", "loss", "nonnegative", "constraints", "ridge", "fixed"

    def random_parts(self, case, draw, rank):
        return np.ones(rank), [draw((size, rank)) for size in case.shape]

    def array(self, case, parts):
        return support.cp_array(parts[1], parts[0])

    def with_scores(self, case, parts, scores):
        return parts[0], [scores, *parts[1][1:]], *parts[2:]

    def is_resumable(self, fit):
        weights, factors, *_ = fit.parts
        factors = [A / np.linalg.norm(A, axis=0).clip(1e-300) for A in factors]
        parallel = sum(abs(A.T @ A) > 1 - 1e-12 for A in factors)
        sound = weights.all() and np.linalg.norm(fit.array) > 1e-7 * fit.norm
        return sound and np.tril(parallel, -1).max() < len(factors) - 1

    def check_form(self, case, result):
        assert result.weights.min() >= 0
        assert case.fixed or (np.diff(result.weights) <= 0).all()
        for mode, factor in enumerate(result.factors):
            own = case.constraints.get(mode, ())
            assert _has_unit_columns(factor) or any(CONSTRAINTS[n].keeps_scale for n in own)

    def refusals(self, case):
        loss = LOSSES[case.loss]
        if loss.storages and case.storage not in loss.storages:
            yield case.loss.partition(":")[0]
        if loss.degree < 2 and case.ridge == "auto":
            yield "ridge='auto'"
        for mode, names in case.constraints.items():
            alone = [name for name in names if not CONSTRAINTS[name].combines]
            visitable = case.storage in VISITED and 1e-50 < case.unit < 1e50
            if case.loss != "squared" and names != ["nonnegative"] and not visitable:
                yield "loss="
            if alone and (len(names) > 1 or mode in case.nonnegative or loss.nonnegative):
                yield alone[0]
            if "orthogonal" in names and case.shape[mode] < case.rank:
                yield "orthogonal"
            if mode in case.fixed:
                yield "fixed"
        bounded = loss.nonnegative or set(case.fixed) & set(case.nonnegative)
        if case.fixed and bounded and case.start_is_signed:
            yield "fixed"


class Parafac2(CP):
    fit = staticmethod(npqn.parafac2)
    orders = (3,)
    takes = "nonnegative", "constraints", "ridge"

    def random_parts(self, case, draw, rank):
        count, rows, columns = case.shape
        factors = [abs(draw((count, rank))), draw((rank, rank)), draw((columns, rank))]
        tall = max(rows, rank)
        bases = [np.linalg.qr(draw((tall, rank)))[0][:rows] for _ in range(count)]
        return np.ones(rank), factors, bases

    def array(self, case, parts):
        weights, (A, B, C), projections = parts
        return np.einsum("r,kr,kis,sr,jr->kij", weights, A, np.array(projections), B, C)

    def check_form(self, case, result):
        super().check_form(case, result)
        assert all(map(is_orthonormal, result.projections))

    def refusals(self, case):
        yield from super().refusals(case)
        if case.storage not in IN_MEMORY:
            yield "dense|listed"
        if case.is_weighted:
            yield "mask"
        if 1 in case.nonnegative or 1 in case.constraints:
            yield "mode 1"
        for names in case.constraints.values():
            yield from (name for name in names if not CONSTRAINTS[name].compiled)
        if case.weights.any(axis=2).sum(axis=1).min() < case.rank:
            yield "rank|no data"


class Tucker(Model):
    fit = staticmethod(npqn.tucker)
    named_starts = "random", "hosvd"
    takes = "sweep", "modes"

    def ranks(self, case, rank):
        return [min(rank + n % 2, case.shape[n]) for n in case.modes]

    def own_options(self, case):
        return {"ranks": self.ranks(case, case.rank)}

    def random_parts(self, case, draw, rank):
        ranks = dict(zip(case.modes, self.ranks(case, rank), strict=True))
        core = draw([ranks.get(n, size) for n, size in enumerate(case.shape)])
        return core, [draw((case.shape[n], ranks[n])) for n in case.modes]

    def array(self, case, parts):
        array, factors = parts
        for mode, factor in zip(case.modes, factors, strict=True):
            array = np.moveaxis(np.tensordot(factor, array, (1, mode)), 0, mode)
        return array

    def with_scores(self, case, parts, scores):
        core, factors = parts
        if 0 in case.modes:
            return core, [scores, *factors[1:]]
        return scores / case.unit, factors

    def transforms_stored(self, case):
        streamed = case.storage == "dask" or (
            case.storage == "disk" and case.X.size > BLOCK
        )
        return case.weights.all() or not streamed

    def check_form(self, case, result):
        assert all(map(is_orthonormal, result.factors))

    def refusals(self, case):
        if case.storage == "listed":
            yield "listed"
        if case.is_weighted:
            yield "mask|weights"


class NonnegativeTucker(Tucker):
    def own_options(self, case):
        return super().own_options(case) | {"nonnegative": True}

    def is_resumable(self, fit):
        sizes = [np.moveaxis(fit.result.core, mode, 0) for mode in fit.case.modes]
        largest = [each.reshape(len(each), -1).max(axis=1) for each in sizes]
        return all(each.min() > 1e-8 * each.max() for each in largest)

    def check_form(self, case, result):
        assert min(each.min() for each in (result.core, *result.factors)) >= 0
        assert all(map(_has_unit_columns, result.factors))


MODELS = {
    "cp": CP(),
    "parafac2": Parafac2(),
    "tucker": Tucker(),
    "nonnegative tucker": NonnegativeTucker(),
}
