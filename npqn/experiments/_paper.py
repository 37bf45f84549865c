"""The paper's experiments, with the iteration counts that it prints.

Counts are written as there: a star marks a method that did not always converge.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from npqn import LBFGS, NCG, NGMRES, FixedPoint, LBroyden, datasets
from npqn.experiments._description import Experiment, Row, Trial
from npqn.experiments._problems import CP, Linear, Tucker

_FAMILIES = {"L-BFGS": LBFGS, "L-Broyden": LBroyden}
_FORMS = {"plain": "", "lp": " LP", "tp": " TP"}
_SEARCHES = {"MT": "more-thuente", "modBT": "modbt"}


def _collinear(size: int, noise: tuple[int, int], trial: Trial) -> CP:
    shape, shared = (10 if trial.small else size,) * 3, np.random.default_rng(0)
    X = datasets.collinear_tensor(shape, 5, 0.9, rng=shared)
    start = np.random.default_rng(trial.seed).random((3, shape[0], 5))
    return CP(datasets.add_noise(X, *noise, rng=shared), list(start))


def _synthetic(trial: Trial) -> Tucker:
    size = 12 if trial.small else 120
    X = datasets.tucker_tensor((size,) * 3, (size // 3,) * 3, rng=0)
    return Tucker(datasets.add_noise(X, 10, 10, rng=trial.seed), (size // 6,) * 3)


def _digits(count: int, noise_ratio: float, trial: Trial) -> Tucker:
    assert trial.mnist is not None
    X = datasets.mnist_digit(trial.mnist, 5, 20 if trial.small else count)
    noise = np.random.default_rng(trial.seed).random(X.shape)
    X += noise_ratio * np.linalg.norm(X) / np.linalg.norm(noise) * noise
    return Tucker(X, (3, 3, 4) if trial.small else (14, 14, 100))


def _poisson(omega: float, trial: Trial) -> Linear:
    return Linear(*datasets.poisson_2d(9 if trial.small else 99), omega)


def _printed(
    entries: Sequence[tuple[str, Any]], counts: str, **options: Any
) -> Iterator[Row]:
    for (label, method), count in zip(entries, counts.split(), strict=True):
        paper, failed = int(count.lstrip("*")), count.startswith("*")
        yield Row(label, method, paper=paper, paper_failed=failed, **options)


def _quasi_newton(
    searches: Sequence[str],
    memories: Sequence[int],
    forms: Sequence[str] = tuple(_FORMS),
    transport: bool = False,
) -> list[tuple[str, Any]]:
    """In the order of the paper's tables: by family, form, search and memory."""
    return [
        (
            f"{name}{_FORMS[form]}, {search}, m = {memory}{', transport' * transport}",
            _FAMILIES[name](form, memory, _SEARCHES[search], transport_history=transport),
        )
        for name, form, search, memory in itertools.product(
            _FAMILIES, forms, searches, memories
        )
    ]


def _earlier(
    searches: Sequence[str], ngmres: NGMRES, restart: int
) -> list[tuple[str, Any]]:
    methods: dict[str, Any] = {
        "NGMRES": ngmres,
        "NCG TP": NCG("tp", restart=restart),
        "NCG LP": NCG("lp", restart=restart),
    }
    return [
        (f"{name}, {search}", replace(method, line_search=_SEARCHES[search]))
        for (name, method), search in itertools.product(methods.items(), searches)
    ]


_earlier_cp = partial(_earlier, ngmres=NGMRES(20), restart=20)
_earlier_tucker = partial(_earlier, ngmres=NGMRES(25, on_ascent="reverse"), restart=50)
_BOTH, _MT, _MODBT = ("MT", "modBT"), ("MT",), ("modBT",)
_ALS = Row("ALS", FixedPoint(), max_iter=10_000, paper=10_000, paper_failed=True)
_HOOI = [("HOOI", FixedPoint())]

_TABLE_1 = Experiment(
    "table1",
    "Table 1: CP of a collinear 100³ tensor at rank 5",
    {"": partial(_collinear, 100, (10, 1))},
    (
        *_printed(
            _quasi_newton(_BOTH, (1, 2, 10)),
            """  941   835  664  *1000 *1000 *1000
                 156    88  112     67    85    72
                 102    84  124     79    77    72
               *1000 *1000  933  *1000 *1000 *1000
                 142   140  183     68    68    95
                 164   115  131     72    83    84""",
        ),
        _ALS,
        *_printed(_earlier_cp(_BOTH), "100 452  144 612  107 708"),
    ),
    max_eval=10_000,
)

_TABLE_2 = Experiment(
    "table2",
    "Table 2: CP of a noisier 200³ tensor at rank 5",
    {"": partial(_collinear, 200, (20, 10))},
    (
        _ALS,
        *_printed(_earlier_cp(_MT), "80 91 *212"),
        *_printed(
            _quasi_newton(_MODBT, (1, 2)),
            "*1000 *1000  68 72  68 60  *900 *917  58 60  59 74",
        ),
    ),
    max_eval=10_000,
)

_TABLE_3 = Experiment(
    "table3",
    "Table 3: Tucker of 2,500 noisy MNIST fives at ranks (14, 14, 100)",
    {"": partial(_digits, 2500, 2.5)},
    (
        *_printed(
            _quasi_newton(_BOTH, (1, 2)),
            """*251 *251 *251 *251
                 67   95   50   51
                 54   50   39   42
               *251 *251 *251 *251
                 77   94   71   81
                 60   51   57   47""",
        ),
        *_printed(
            _quasi_newton(_BOTH, (1, 2), ("lp", "tp"), transport=True),
            """67 92 50 52
               54 51 39 43
               77 96 72 64
               60 53 55 48""",
        ),
        *_printed(_HOOI + _earlier_tucker(_BOTH), "210  35 33  37 210  72 210"),
    ),
    max_iter=250,
    time_limit=1500,
    needs_mnist=True,
)

_TABLE_4 = Experiment(
    "table4",
    "Table 4: Tucker of a noisy 120³ tensor at ranks (20, 20, 20)",
    {"": _synthetic},
    (
        *_printed(_HOOI + _earlier_tucker(_MT), "652 91 100 103"),
        *_printed(
            _quasi_newton(_MODBT, (1, 2)),
            "278 249  89 89  80 87  341 *1581  131 130  134 127",
        ),
    ),
    max_iter=2000,  # the paper states none, but prints a failure with a mean of 1,581
    time_limit=1500,
)

_TABLE_5 = Experiment(
    "table5",
    "Table 5: Tucker of 5,000 noisy MNIST fives at ranks (14, 14, 100), symmetric sweeps",
    {"": partial(_digits, 5000, 2.5)},
    (
        *_printed(_HOOI, "*167"),
        *_printed(
            _earlier_tucker(_MT) + _quasi_newton(_MODBT, (1, 2)),
            "25 29 61  *250 *250  34 34  29 28  *250 *250  43 37  38 31",
            sweep="symmetric",
        ),
    ),
    max_iter=250,
    time_limit=1500,
    needs_mnist=True,
)


def _linear_figure(number: int, name: str, omega: float) -> Experiment:
    methods = {"CG": NCG("plain", restart=None), "PCG": NCG("tp", restart=None)} | {
        family + suffix: make(form, 5)
        for family, make in _FAMILIES.items()
        for form, suffix in _FORMS.items()
    }
    return Experiment(
        f"figure{number}",
        f"Figure {number}: Poisson's equation, preconditioned by {name}",
        {"": partial(_poisson, omega)},
        tuple(Row(label, method, sweep="symmetric") for label, method in methods.items()),
        tol=1e-10,
        max_iter=400,
        curves=True,
    )


_FIGURE_3 = Experiment(
    "figure3",
    "Figure 3: Tucker of 5,000 MNIST fives at ranks (14, 14, 100)",
    {"Without noise": partial(_digits, 5000, 0), "With noise": partial(_digits, 5000, 2.5)},
    (
        Row("HOOI", FixedPoint()),
        *(
            Row(label, method, sweep="symmetric")
            for label, method in _earlier_tucker(_MT)
            + _quasi_newton(_MODBT, [2], ("lp", "tp"))
        ),
    ),
    max_iter=250,
    time_limit=1500,
    curves=True,
    needs_mnist=True,
)

_TABLES = _TABLE_1, _TABLE_2, _TABLE_3, _TABLE_4, _TABLE_5
_FIGURES = _linear_figure(1, "SGS", 1.0), _linear_figure(2, "SSOR", 1.9), _FIGURE_3
PAPER = MappingProxyType({each.name: each for each in (*_TABLES, *_FIGURES)})
