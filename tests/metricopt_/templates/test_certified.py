"""`verify` on a saved proof gives `result.bound`, or else the result says that it is not certified."""

import itertools
import pickle
from fractions import Fraction

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import metricopt as mo

GRAPH = nx.gnm_random_graph(14, 30, seed=3)
NAMED = nx.relabel_nodes(GRAPH, {node: f"n{(5 * node) % 14:02}" for node in GRAPH})
SIZES = np.random.default_rng(0).normal(size=(14, 14))
SIGNED = np.triu(SIZES, 1) + np.triu(SIZES, 1).T
TABLE = np.random.default_rng(1).random(21)
RING = [(node, (node + 1) % 7, 1.0 + node / 7) for node in range(7)]


class CycleCut(mo.Template):
    maximize = True
    nodes = range(5)

    def declare(self):
        X = cp.Variable((5, 5), symmetric=True)
        cut = sum(X[i, i - 1] for i in self.nodes)
        return cp.Problem(cp.Maximize(cut), [mo.MetricConstraint(X, perimeter=True)]), X

    def partition(self, matrix, rng):
        return rng.integers(2, size=5)

    def score(self, labels):
        return np.count_nonzero(labels != np.roll(labels, 1))


def editing(**limits):
    return mo.CorrelationClustering(NAMED, -1, **limits)


CERTIFY = {"exact": True, "certify": True}
CHECKED = {
    "editing": (editing, {}),
    "on paths": (editing, {"backend": "dykstra"}),
    "on HiGHS": (editing, {"backend": "highs"}),
    "as published": (editing, {"gamma": 1.0}),
    "stopped": (editing, {"time_limit": 0}),
    "few iterations": (editing, {"backend": "dykstra", "max_iters": 3}),
    "from a start": (editing, {"start": [node % 3 for node in GRAPH]}),
    "links": (lambda: editing(must_link=[("n00", "n01")], cannot_link=[("n02", "n03")]), {}),
    "caps": (lambda: editing(max_size=3), {}),
    "caps as rows": (lambda: editing(max_size=3), {"backend": "highs"}),
    "counts": (lambda: editing(min_size=2, max_clusters=4), {}),
    "groups": (lambda: editing(groups=[node % 2 for node in GRAPH]), {}),
    "real weights": (lambda: mo.CorrelationClustering(SIGNED), {}),
    "modularity": (lambda: mo.Modularity(NAMED), {}),
    "signed modularity": (lambda: mo.Modularity(SIGNED, signed=True), {}),
    "lambda": (lambda: mo.LambdaCC(GRAPH, 0.3), {}),
    "deletion": (lambda: mo.ClusterDeletion(GRAPH), {}),
    "cut": (lambda: mo.MaxKCut(SIGNED), {}),
    "cut by samples": (lambda: mo.MaxKCut(SIGNED), {"backend": "gaussian", "tol": 0.15}),
    "cut by its LP": (lambda: mo.MaxKCut(NAMED, relaxation="metric"), {}),
    "cut by odd cycles": (lambda: mo.MaxKCut(nx.circulant_graph(25, [1, 2]), relaxation="metric"), {}),
    "three parts": (lambda: mo.MaxKCut(NAMED, 3), {"backend": "low_rank"}),
    "checked ring": (lambda: mo.MaxKCut(RING), {"certify": True}),
    "agreement": (lambda: mo.MaxAgree(SIGNED, 3), {}),
    "qubo": (lambda: mo.QUBO(SIZES), {}),
    "sparsest": (lambda: mo.SparsestCut(NAMED), {}),
    "min-max": (lambda: mo.MinMaxClustering(NAMED), {"effort": 0.01}),
    "min-max without LP": (lambda: mo.MinMaxClustering(NAMED), {"method": "greedy"}),
    "min-max of squares": (lambda: mo.MinMaxClustering(SIGNED, 2), {"method": "lp"}),
    "nearness": (lambda: mo.MetricNearness(TABLE, 1), {}),
    "shortening": (lambda: mo.MetricNearness(TABLE, direction="decrease"), {}),
    "certified tree": (lambda: mo.CorrelationClustering(SIGNED), CERTIFY),
    "certified tree under limits": (lambda: editing(min_size=4), CERTIFY),
    "certified tree of modularity": (lambda: mo.Modularity(NAMED, max_clusters=3), CERTIFY),
    "certified tree of cuts": (lambda: mo.MaxKCut(SIGNED), CERTIFY),
    "certified tree of three parts": (lambda: mo.MaxKCut(SIGNED, 3), CERTIFY),
    "certified tree of vectors": (lambda: mo.QUBO(SIZES), CERTIFY),
    "sparsest without its MILP": (lambda: mo.SparsestCut(nx.petersen_graph()), CERTIFY),
    "a user's": (CycleCut, {"effort": 30}),
}
MAYBE_CHECKED = {
    "tree": (lambda: mo.CorrelationClustering(SIGNED), {"exact": True}),
    "tree under limits": (lambda: editing(min_size=4), {"exact": True}),
    "tree of cuts": (lambda: mo.MaxKCut(SIGNED), {"exact": True}),
    "tree of three parts": (lambda: mo.MaxKCut(SIGNED, 3), {"exact": True}),
    "tree of vectors": (lambda: mo.QUBO(SIZES), {"exact": True}),
    "sparsest by MILP": (lambda: mo.SparsestCut(nx.petersen_graph()), {"exact": True}),
    "min-max by MILP": (lambda: mo.MinMaxClustering(SIGNED[:7, :7]), {"exact": True, "effort": 0.01}),
    "ring": (lambda: mo.MaxKCut(RING), {}),
}


def solved_and_verified(build, options, path):
    result = build().solve(threads=1, **options)
    result.save_proof(path)
    return result, mo.verify(build(), path)


@pytest.mark.parametrize("name", CHECKED)
def test_the_file_gives_the_bound(name, tmp_path):
    result, proven = solved_and_verified(*CHECKED[name], tmp_path / "proof.npz")
    assert result.certified and "unchecked" not in f"{result} {result!r}"
    assert proven.bound == pytest.approx(result.bound, rel=1e-11)


@pytest.mark.parametrize("name", MAYBE_CHECKED)
def test_a_bound_beyond_the_file_is_marked(name, tmp_path):
    result, proven = solved_and_verified(*MAYBE_CHECKED[name], tmp_path / "proof.npz")
    assert result.status == "optimal" and pickle.loads(pickle.dumps(result)).bound == result.bound
    assert result.certified == (proven.bound == pytest.approx(result.bound, rel=1e-11))
    for text in (str(result), repr(result), result._repr_html_()):
        assert ("unchecked" in text) != result.certified


def test_a_vipr_file_needs_a_tree(tmp_path):
    editing().solve(**CERTIFY).save_proof(tmp_path / "proof.vipr")
    assert "x_0_" in (tmp_path / "proof.vipr").read_text()
    with pytest.raises(ValueError, match="certify=True"):
        mo.MaxAgree(SIGNED).solve().save_proof(tmp_path / "proof.vipr")


def test_a_bound_from_minimum_cuts_is_marked():
    result = mo.DenseSubgraph(GRAPH).solve()
    assert result.status == "optimal" and not result.certified and "unchecked" in str(result)


def test_the_bound_of_a_cvxpy_model_is_on_the_side_of_its_objective(tmp_path):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(x[0]), [mo.MetricConstraint(x), x[1:] <= 1])
    mo.solve(problem).save(tmp_path / "proof.npz")
    proven = mo.verify(problem, tmp_path / "proof.npz")
    assert proven.bound == proven.upper == pytest.approx(2)


def least_value(Q):
    """In exact arithmetic."""
    vectors = itertools.product((0, 1), repeat=len(Q))
    return min(sum(map(Fraction, Q[np.ix_(*[np.flatnonzero(x)] * 2)].ravel())) for x in vectors)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("penalty", [1e3, 1e9, 1e12, 1e15, 1e18, 1e30])
def test_a_huge_penalty_hides_no_cost(penalty, exact):
    Q = np.triu(SIZES[:6, :6])
    Q[[0, 1, 2], [3, 4, 5]] = penalty
    result, best = mo.QUBO(Q).solve(exact=exact, threads=1), float(least_value(Q))
    assert result.bound <= best + 1e-12 and result.objective == pytest.approx(best)
    assert result.status == "optimal" or not exact


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("size", [1e12, 1e15, 1e18])
def test_huge_terms_that_cancel_give_no_false_claim(size, exact):
    Q = np.triu(SIZES[:5, :5])
    Q[0, 0] = Q[1, 1] = size
    Q[0, 1] = -2 * size
    result, best = mo.QUBO(Q).solve(exact=exact, threads=1), float(least_value(Q))
    assert result.bound <= best + 1e-12
    assert result.status != "optimal" or result.objective == pytest.approx(best, rel=1e-3)
