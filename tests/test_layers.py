import ast
import functools
import graphlib

import pytest

import npqn

from support import ROOT

LAYERS = [
    {"__main__"},
    {"_cli"},
    {"experiments"},
    {"__init__"},
    {"_report"},
    {"plot", "_load"},
    {"diagnostics", "prepare", "datasets"},
    {"_io"},
    {"_models", "linear"},
    {"_fitting", "_blocks"},
    {"_preparation"},
    {"_solver", "_tensor", "losses", "constraints"},
    {"manifolds"},
    {"kernels"},
    {"_core", "_pickles"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
PACKAGE = ROOT / "npqn"

# A result's `save` and `to_xarray` import these when they are called.
ON_CALL = {"_fitting/results/base.py": {"writing", "dataset"}}


def imported(path):
    on_call = ON_CALL.get(path.relative_to(PACKAGE).as_posix(), ())
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [
                a.name for a in node.names if not (node.col_offset and a.name in on_call)
            ]
            yield from (f"{node.module}.{name}" for name in names)
        elif isinstance(node, ast.Import):
            yield from (f"{alias.name}.__init__" for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted({p.stem for p in PACKAGE.glob("*")} - {"py", "__pycache__"})
)
def test_imports_run_down_the_layers(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    used = {
        n.split(".")[1] for path in paths for n in imported(path) if n.startswith("npqn.")
    }
    used -= set(npqn.__all__) - set(DEPTH)  # public names come from __init__
    used -= {"experiments"} if part == "__init__" else set()  # only for type checkers
    assert {name for name in used - {part} if DEPTH[name] <= DEPTH[part]} == set()


def test_the_experiments_use_the_public_interface_alone():
    names = {name for path in PACKAGE.glob("experiments/*.py") for name in imported(path)}
    assert {n for n in names if n.startswith("npqn._") and n != "npqn.__init__"} == set()


@functools.cache
def modules():
    """From the name of each module to those of the package's that it imports."""
    files = [*PACKAGE.glob("**/*.py"), *PACKAGE.glob("**/*.pyi")]
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in files)
    paths = {n.removesuffix(".__init__"): p for n, p in zip(names, files, strict=True)}
    return {
        module: {
            name if name in paths else name.rpartition(".")[0] for name in imported(path)
        }
        & paths.keys() - {module}
        for module, path in paths.items()
    }


def test_no_imports_run_in_a_circle():
    for_type_checkers = {"npqn.experiments"}
    graph = modules() | {"npqn": modules()["npqn"] - for_type_checkers}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize(
    ("room", "barred"),
    [
        ("_tensor.algebra", ["_tensor.storage", "_tensor.gaps"]),
        ("_tensor.storage", ["_tensor.gaps", "_tensor.data"]),
        ("_io.tables", ["_io.layouts", "_io.formats", "_io.saving"]),
        ("_io.layouts", ["_io.formats", "_io.saving"]),
        ("_io.formats", ["_io.saving", "_io.reading"]),
        ("_models.cp", ["_tensor.storage", "_models.tucker", "_models.parafac2"]),
        ("_models.tucker", ["_tensor.storage", "_models.cp", "_models.parafac2"]),
    ],
)
def test_imports_run_down_within_a_layer(room, barred):
    inside = [used for name, used in modules().items() if name.startswith(f"npqn.{room}.")]
    prefixes = tuple(f"npqn.{name}" for name in barred)
    assert {name for name in set.union(*inside) if name.startswith(prefixes)} == set()
