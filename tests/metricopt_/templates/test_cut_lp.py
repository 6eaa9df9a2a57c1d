"""The LP of Max-Cut on the edges, against the one on all pairs."""

import networkx as nx
import numpy as np
import pytest

import metricopt as mo


@pytest.fixture(scope="module")
def grid():
    graph = nx.grid_2d_graph(5, 5)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, np.random.default_rng(0).normal(size=40))), "weight")
    return graph


def test_it_is_exact_on_a_planar_graph_and_extends_to_all_pairs(grid):
    model = mo.MaxKCut(grid, relaxation="metric")
    result = model.solve()
    assert result.status == "optimal" and result.certified
    assert result.relaxation.upper == pytest.approx(model.problem.solve(solver="HIGHS"), rel=2e-4)
    model.X.value = result.matrix
    assert model.problem.objective.value == pytest.approx(result.relaxation.lower)
    assert max(np.max(constraint.violation()) for constraint in model.problem.constraints) < 1e-9


def test_a_proof_on_all_pairs_is_verified_too(grid, tmp_path):
    model = mo.MaxKCut(grid, relaxation="metric")
    found = model.relax(checkpoint=tmp_path / "run.npz", tol=1e-2)
    found.save(tmp_path / "proof.npz")
    assert len(np.load(tmp_path / "proof.npz")["point"]) == 300
    assert mo.verify(model, tmp_path / "proof.npz").upper == pytest.approx(found.upper)
