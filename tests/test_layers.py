"""Imports point one way, make no circle, and stand at the top of their module."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import tandemlab

# A package imports only from the lines above its own.
LAYERS = [
    "amounts cached errors frozen launchers lazy signals _kernels",
    "chain",
    "inputs",
    "demand",
    "model",
    "reading lines solvers",
    "analytic",
    "results",
    "pricing control",
    "design",
    "storage reports",
    "plots",
    "api examples",
    "cli",
    "__main__",
]
# These only list public names, wherever those are defined, and import each on first use.
PUBLIC_LISTS = {"tandemlab", "tandemlab.analytic"}
HEAVY = {"scipy", "sparse", "matplotlib", "rich", "mpi4py", "petsc4py", "hashlib"}
# Each takes about a millisecond, and most commands do without.
HEAVY |= {"html", "shutil", "subprocess"}
# The package's own modules that a function may import, with what is put off thereby.
PUT_OFF = {
    ("tandemlab.api.plot", "tandemlab.plots"): "Matplotlib",
    ("tandemlab.api.export", "tandemlab.storage.exports"): "SciPy",
    ("tandemlab.api", "tandemlab.reports.tables"): "the reports, which `--json` does without",
    ("tandemlab.api", "tandemlab.api.later"): "the solves, which loading a result does without",
    ("tandemlab.api.pricing", "tandemlab.api.processes"): "decision processes, which lines do without",
    ("tandemlab.api.evaluate", "tandemlab.api.processes"): "decision processes, which lines do without",
    ("tandemlab.api.requests", "tandemlab.storage.price_reading"): "the readers of spreadsheets",
    ("tandemlab.cli.session", "tandemlab.storage.price_reading"): "the readers of spreadsheets",
    ("tandemlab.reading.document", "tandemlab.reading.spreadsheets.columns"): "the readers of spreadsheets",
    ("tandemlab.cli.main", "tandemlab.inputs.values"): "NumPy, until the thread counts are set",
    ("tandemlab.cli.launcher", "tandemlab.chain.team"): "NumPy, until the thread counts are set",
}
# Modules that import by a name in a string, and why.
BY_NAME = {
    "tandemlab.lazy": "the lists of names that are imported on first use",
    "tandemlab.results.registry": "only the kind of result that is loaded",
    "tandemlab.cli.main": "only the command that is asked for",
    "tandemlab.model.line": "Line.generator is a released method, and the chain is built in a higher layer",
}

ROOT = Path(tandemlab.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in ROOT.rglob("*.py")
}


def imported(tree):
    """Every module that is imported anywhere in the tree, even for type checkers alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


GRAPH = {
    module: {name for name in imported(tree) if name.startswith("tandemlab.")}
    for module, tree in TREES.items()
    if module not in PUBLIC_LISTS
}


def test_packages_import_one_way():
    height = {package: k for k, layer in enumerate(LAYERS) for package in layer.split()}
    upwards = [
        f"{module} imports {other}"
        for module, others in GRAPH.items()
        for other in others
        if (own := module.split(".")[1]) != (theirs := other.split(".")[1]) and height[theirs] >= height[own]
    ]
    assert upwards == []


def test_the_architecture_page_has_every_package_in_its_layer():
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text("utf-8").partition("\n## ")[0]
    rows = [re.findall(r"`(\w+)/`", cell) for cell in re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)]
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    layers = [[name for name in layer.split() if name in packages] for layer in LAYERS]
    assert rows == list(filter(None, layers))
    assert {name for row in rows for name in row} == packages


def test_modules_make_no_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(GRAPH)


def test_a_function_imports_only_to_put_off_a_heavy_library():
    inside = {
        (module, name)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
        for name in imported(node)
        if name.split(".")[0] not in HEAVY
    }
    reasons = {
        (module, name): next((key for key in PUT_OFF if key[0] == module and name.startswith(key[1])), None)
        for module, name in inside
    }
    assert [place for place, reason in reasons.items() if reason is None] == []
    assert set(reasons.values()) == set(PUT_OFF)


def test_imports_by_name_are_the_listed_ones():
    def calls(tree):
        return {
            ast.unparse(node.func).split(".")[-1] for node in ast.walk(tree) if isinstance(node, ast.Call)
        }

    dynamic = {"import_module", "__import__", "late_bound"}
    assert {module for module, tree in TREES.items() if calls(tree) & dynamic} == set(BY_NAME)


def test_no_two_public_classes_share_a_name():
    names = [node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1 and not name.startswith("_")} == set()
