"""Who may import whom. docs/architecture.md draws the same layers."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BASE = "arrays forms runtime"
CORE = f"{BASE} kernels families terms check transforms"
REDUCTIONS = {
    "arrays": "",
    "forms": "arrays",
    "runtime": "arrays forms",
    "kernels": "arrays runtime",
    "families": f"{BASE} kernels",
    "terms": "arrays forms",
    "check": f"{BASE} kernels families terms",
    "transforms": f"{BASE} kernels families terms",
    "solvers": f"{CORE} solvers.shared solvers.stock",
    "routing": f"{CORE} solvers",
    "from_cvxpy": f"{CORE} solvers routing",
}
# For each folder of metricopt: what it may take from reductions, and from metricopt.
METRICOPT = {
    "graphs": (f"{BASE} kernels", ""),
    "streams": (f"{BASE} kernels", "graphs io"),
    "rounding": (f"{BASE} kernels", "graphs"),
    "min_max": (f"{CORE} routing solvers.shared.best", "graphs rounding"),
    "templates": (
        f"{CORE} routing",
        "atoms constraint distances edge_lengths graphs min_max problem result rounding sets streams",
    ),
}
MODULES = sorted(path.relative_to(ROOT) for top in ("metricopt", "reductions") for path in (ROOT / top).rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def allowed(path):
    """The prefixes that a module may import from the two packages."""
    top, folder, *rest = path.with_suffix("").parts
    if top == "reductions":
        own = f"solvers.{rest[0]}" if folder == "solvers" else folder
        extra = "solvers.projection" * (own == "solvers.branch_and_cut")
        return [
            f"reductions.{name}"
            for name in f"{own} {extra} check.tolerances {REDUCTIONS.get(folder, 'runtime')}".split()
        ]
    if folder not in METRICOPT:
        return ["metricopt", *(f"reductions.{name}" for name in REDUCTIONS if name != "solvers")]
    inner, outer = METRICOPT[folder]
    return [f"reductions.{name}" for name in inner.split()] + [f"metricopt.{name}" for name in (folder, *outer.split())]


def test_each_module_imports_only_its_layers():
    wrong = [
        f"{path}: {name}"
        for path in MODULES
        for name in imports(path)
        if name.startswith(("metricopt.", "reductions."))
        and not f"{name}.".startswith(tuple(f"{prefix}." for prefix in allowed(path)))
    ]
    assert wrong == []


def test_only_the_reader_of_models_uses_the_internals_of_cvxpy():
    users = {path for path in MODULES for name in imports(path) if name.startswith("cvxpy.")}
    assert {path.parts[1] for path in users} == {"from_cvxpy"}


@pytest.mark.parametrize(("folder", "files"), [("reductions", {"arrays"}), ("reductions/solvers", set())])
def test_there_are_no_loose_files(folder, files):
    assert {path.stem for path in (ROOT / folder).glob("*.py")} == {"__init__", *files}
