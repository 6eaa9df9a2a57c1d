"""A new built-in family is one file, as docs/architecture.md says. This one is added here, and used everywhere."""

import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import metricopt as mo
from reductions import families
from reductions.families import partition
from reductions.forms.family import AppliedFamily
from reductions.forms.metric_program import MetricBlock, metric_program
from tests.explicit_families import pattern_rows
from tests.forms import certify

SOURCE = '''"""The 2-partition inequalities of a centre and three leaves."""

from reductions.families.added.pattern import Pattern
from reductions.forms.family import HoldsFor

CLAW = ((0, 1, 1, -1), (0, 0, 1, -1), (0, 0, 0, -1), (0, 0, 0, 0))

FAMILY = Pattern(CLAW, limit=1.0, name="claw", holds_for=HoldsFor.PARTITIONS)
'''


@pytest.fixture
def claw(tmp_path, monkeypatch):
    (tmp_path / "claw.py").write_text(SOURCE)
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(tmp_path)])
    families.names.cache_clear()
    yield families.family("claw")
    del sys.modules["reductions.families.claw"]
    families.names.cache_clear()
    families.family.cache_clear()


@pytest.mark.parametrize("backend", ["highs", "conic", "dykstra"])
def test_it_constrains_a_program_on_every_backend(claw, backend):
    block, costs = MetricBlock(0, 7), np.where(np.arange(21) < 6, 1.0, -1.0)
    plain = metric_program((block,), 21, linear=costs, upper=1.0)
    rows = pattern_rows(7, claw.coefficients)
    explicit = metric_program((block,), 21, linear=costs, upper=1.0, rows=rows, row_upper=1.0)
    added = replace(
        plain, added_families=(AppliedFamily(claw, block, sparse.eye_array(21, format="csr"), np.zeros(21)),)
    )
    found, expected, without = (certify(one, backend=backend)[0] for one in (added, explicit, plain))
    assert found.status == "optimal" and found.lower == pytest.approx(expected.lower, rel=2e-4)
    assert found.lower > without.upper + 0.5


def test_the_tree_takes_its_cuts_and_the_checker_its_rows(claw, monkeypatch, tmp_path):
    monkeypatch.setattr(partition, "_stars", lambda node: np.zeros((0, 4), np.int32))  # which would find them first
    signs = 2 * nx.to_numpy_array(nx.complete_bipartite_graph(4, 9)) - 1 + np.eye(13)
    model = mo.CorrelationClustering(signs)
    result = model.solve(exact=True, certify=True)
    result.save_proof(tmp_path / "proof.npz")
    with np.load(tmp_path / "proof.npz") as arrays:
        assert any("claw" in arrays[name] for name in arrays if arrays[name].dtype.kind == "U" and arrays[name].ndim)
    assert result.certified and mo.verify(model, tmp_path / "proof.npz").bound == result.objective


def test_it_leaves_the_others_the_numbers_that_pickles_hold(request):
    before = families.names()
    request.getfixturevalue("claw")
    assert families.names() == (*before, "claw")
