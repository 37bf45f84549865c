"""What a release offers and writes, recorded so that later ones can be held to it.

With the release installed, run ``python -P tests/release/record.py FOLDER``.
"""

import contextlib
import enum
import inspect
import io
import json
import pickle
import re
import shlex
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import npqn
from npqn._cli import main

MODULES = [
    "constraints",
    "datasets",
    "diagnostics",
    "experiments",
    "kernels",
    "linear",
    "losses",
    "manifolds",
    "plot",
    "prepare",
]
COMMANDS = ["cp", "tucker", "parafac2", "ranks", "transform", "info", "demo", "reproduce"]
METHODS = [
    "als",
    npqn.FixedPoint(),
    npqn.LBFGS(line_search=npqn.ModBT()),
    npqn.LBroyden(),
    npqn.NCG(line_search=npqn.MoreThuente()),
    npqn.NGMRES(),
    npqn.Nesterov(),
]
LOSSES = ["Bernoulli", "Huber", "Poisson", "Squared"]
SHAPES = [
    npqn.constraints.Smooth(0.01),
    npqn.constraints.Nonnegative(),
    npqn.constraints.Sparse(1e-4),
    npqn.constraints.Unimodal(),
    npqn.constraints.Orthogonal(),
]
EXPERIMENT = npqn.experiments.Experiment(
    "trials",
    "Each method",
    {"": lambda _: npqn.experiments.CP(data().values, [np.eye(n, 2) for n in (6, 5, 4)])},
    [npqn.experiments.Row(str(number), method) for number, method in enumerate(METHODS)],
)


def public_names():
    modules = [npqn, *(getattr(npqn, name) for name in MODULES)]
    for module in modules:
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (value := getattr(module, name))
            for member in dir(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and not hasattr(str, member):
                    own = inspect.getattr_static(value, member)
                    yield f"{module.__name__}.{name}.{member}", own


def parameters(value):
    """Each one's name, kind and default."""
    if inspect.isclass(value) and issubclass(value, BaseException | enum.Enum):
        return []
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return []
    return [
        [p.name, p.kind.name, "" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(value).parameters.values()
    ]


def output(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        assert main(list(map(str, arguments))) == 0
    return text.getvalue()


def flags(command):
    return sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]", output(command, "--help"))))


def data():
    """Exact, with a ripple that every platform computes alike."""
    i, j, k = np.ogrid[1:7, 1:6, 1:5]
    values = i * j * k + 9 * (i % 2) * (j % 3) * (5 - k) + (7 * i + 3 * j * k) % 5 / 8
    days = np.arange("2020-01-01", "2020-01-05", dtype="datetime64[D]")
    labels = ["a", "b", "=c", "d", "é", "f"], np.arange(250, 300, 10), days
    return npqn.LabeledTensor(values, ["sample", "nm", "day"], labels)


def json_outputs():
    with tempfile.TemporaryDirectory() as folder:
        np.save(X := Path(folder, "X.npy"), data().values)
        model = Path(folder, "model.npz")
        calls = {
            "cp": ["cp", X, "--rank", 2, "--out", model],
            "tucker": ["tucker", X, "--ranks", 2],
            "parafac2": ["parafac2", X, "--rank", 2],
            "transform": ["transform", model, X],
            "ranks": ["ranks", X, "--max-rank", 2],
            "info of a model": ["info", model],
            "info of data": ["info", X],
            "info": ["info"],
        }
        return {name: json.loads(output(*call, "--json")) for name, call in calls.items()}


def models():
    X = data()
    gaps = np.arange(X.values.size).reshape(X.shape) % 7 > 0
    free = npqn.cp(X, 2, n_starts=2)
    return {
        "cp": free,
        "cp_bare": npqn.cp(X.values, 1),
        "cp_constrained": npqn.cp(
            X, 2, init=free, fixed=[1], nonnegative=[2], ridge=0.01, mask=gaps
        ),
        "tucker": npqn.tucker(X, (2, 2, 2), mask=gaps),
        "tucker_partial": npqn.hosvd(X, (2, 3), modes=(2, 0)),
        "cp_poisson": npqn.cp(X, 2, loss="poisson"),
        "cp_huber": npqn.cp(X, 2, loss=npqn.losses.Huber(0.5)),
        "cp_shaped": npqn.cp(X, 2, constraints={1: SHAPES[:2], 2: SHAPES[2]}),
        "tucker_nonnegative": npqn.tucker(X, 1, nonnegative=True),
        "parafac2": npqn.parafac2(X, 1, nonnegative=True),
    }


def prepared_by_command(folder):
    """A model that remembers how the command prepared its data, and what it scores."""
    folder.mkdir()
    np.save(folder / "X.npy", data().values)
    np.save(folder / "blank.npy", np.arange(16).reshape(4, 4) / 20)
    steps = shlex.split("--select 1=0:3 --drop 0=5 --center 0 --scale 2 --scale 0")
    blank, model = folder / "blank.npy", folder / "model.npz"
    output("cp", folder / "X.npy", "--rank", 2, "--blank", blank, *steps, "--out", model)
    npqn.load(model).save(folder / "export")
    (folder / "model.pickle").write_bytes(pickle.dumps(npqn.load(model), protocol=4))
    (folder / "scores.json").write_text(
        output("transform", model, folder / "X.npy", "--json")
    )
    blank.unlink()


def objects():
    """One of everything that a user may pickle."""
    states, d = [], np.linspace(0.1, 1, 5)
    npqn.cp(data(), 1, method="als", callback=states.append)
    manifolds = npqn.manifolds
    with warnings.catch_warnings(action="ignore"):
        scan = npqn.scan_ranks(data(), [1, 2], n_starts=2)
        slices = [each[: 3 + k % 3] for k, each in enumerate(data().values)]
        ragged = npqn.scan_ranks(slices, [1, 2], model="parafac2", n_starts=1)
        doubtful = {
            "stopped": npqn.cp(data(), 2, init="random", max_iter=1),
            "few slices": npqn.parafac2(slices[:3], 2),
        }
    return {
        **models(),
        "scan": scan,
        "ragged scan": ragged,
        "doubtful": doubtful,
        "constraints": SHAPES,
        "losses": [getattr(npqn.losses, name)() for name in LOSSES],
        "data": data(),
        "state": states[0],
        "minimum": npqn.minimize(lambda x: d @ x**2, np.ones(5), step=lambda x: x - d * x),
        "methods": METHODS,
        "manifolds": [manifolds.Euclidean(), manifolds.Grassmann(4, 2)],
        "errors": [npqn.FormatError("a"), npqn.DegeneracyWarning("b")],
        "row": EXPERIMENT.rows[2],
    }


def plain(value):
    """All that can be read from a value without calling it, as JSON holds it."""
    if isinstance(value, np.ndarray | np.generic):
        return (value.astype(str) if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    members = {name: getattr(value, name) for name in dir(value) if name[0] != "_"}
    readable = {name: item for name, item in members.items() if not callable(item)}
    return {"type": type(value).__name__, **plain(readable)}


def record(folder):
    def write(name, entries):
        lines = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in entries.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    folder.mkdir()
    write("names", {name: parameters(value) for name, value in public_names()})
    write("flags", {command: flags(command) for command in COMMANDS})
    write("outputs", json_outputs())
    write("objects", plain(saved := objects()))
    (folder / "objects.pickle").write_bytes(pickle.dumps(saved, protocol=4))
    for name in models():
        saved[name].save(folder / f"{name}.npz")
    prepared_by_command(folder / "prepared")
    npqn.experiments.run(EXPERIMENT, trials=1, out=folder)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
