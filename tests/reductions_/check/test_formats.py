"""docs/formats.md names all that a proof file can hold."""

import importlib
import pkgutil
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from reductions import families, terms

PAGE = (Path(__file__).parents[3] / "docs" / "formats.md").read_text(encoding="utf-8")
GRAPH = nx.petersen_graph()


def test_every_term_and_family_is_named():
    modules = [importlib.import_module(f"{terms.__name__}.{one.name}") for one in pkgutil.iter_modules(terms.__path__)]
    kinds = [name for one in modules for name, kind in vars(one).items() if hasattr(kind, "is_cone")]
    names = {*kinds, *families.names()} - {"Term", "Cone", "AboveNorm"}  # No model has these base classes.
    names.discard("ordering")  # A proof has an ordering's rows as triangles.
    assert [name for name in names if f"`{name}`" not in PAGE] == []


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda: mo.CorrelationClustering(GRAPH, -1), {"exact": True, "certify": True}),
        (lambda: mo.MaxKCut(GRAPH), {}),
        (lambda: mo.SparsestCut(GRAPH), {}),
        (lambda: mo.MinMaxClustering(GRAPH), {"method": "greedy"}),
    ],
)
def test_every_array_is_named(build, options, tmp_path):
    build().solve(**options).save_proof(tmp_path / "proof.npz")
    with np.load(tmp_path / "proof.npz") as file:
        names = {re.sub(r"^\w+/|model_|_\d+$", "", name) for name in file}
    assert [name for name in names if not re.search(rf"`(model_)?{name}(_[kB]|\[\w\])?[`\[]", PAGE)] == []
