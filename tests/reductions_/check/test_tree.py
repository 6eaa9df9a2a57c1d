"""A saved tree proves the bound of its solve, and a damaged one never proves more than is true."""

import pickle
from unittest import mock

import networkx as nx
import numpy as np
import pytest
import scipy.linalg

import metricopt as mo
from reductions.check import tree, tree_file
from reductions.check.verdict import judge_file
from reductions.forms.constrained import Limits
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.pair_costs import PairCosts
from reductions.routing.route import solve_form
from reductions.runtime import spool
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import node
from tests.clusterings import program_of, random_weights
from tests.exact_cases import all_costs, all_labels


def branching_early():
    return mock.patch.object(node.Node, "_is_stalled", lambda self, _: len(self._outlooks) >= 2)


def problem(kind):
    """A problem whose search branches, and its optimum by enumeration."""
    n = 14 if kind == "cut" else 8
    weights = random_weights(n, 5, 1.0)
    labels = all_labels(n, kind == "cut")
    if kind == "cut":
        u, v = (end.astype(np.int32) for end in np.triu_indices(n, 1))
        costs = PairCosts(n, u, v, np.maximum(weights[u, v], 0), np.maximum(-weights[u, v], 0), is_cut=True)
        return Exact(costs, labels[0], -np.inf), all_costs(weights, labels).min()
    if kind == "pieces":
        twice = program_of(scipy.linalg.block_diag(weights, weights))
        return Exact(twice, np.arange(2 * n), -np.inf), 2 * all_costs(weights, labels).min()
    limits = Limits(np.full(n, -1), np.ones(n), most=3, parts=3)
    best = all_costs(weights, labels)[[limits.hold(one) for one in labels]].min()
    return Exact(program_of(weights), None, -np.inf, side=SideConstraints(limits=limits)), best


def damaged(arrays, rng):
    """The arrays without the labels, with a few numbers changed, scaled or taken from elsewhere."""
    arrays = {name: array.copy() for name, array in arrays.items() if name != "labels"}
    names = [name for name in arrays if name.startswith(("tree", "lea")) and arrays[name].size]
    for name in rng.choice(names, rng.integers(1, 3)):
        values = arrays[name].reshape(-1)
        places = rng.integers(len(values), size=rng.choice([1, 1, 3, len(values)]))
        if values.dtype.kind == "f":
            values[places] *= rng.choice([-1, 0, 1.5, 1e6, 1e17, 1e300])
        elif values.dtype.kind == "U" or rng.random() < 0.6:
            values[places] = rng.choice(values, len(places))
        else:
            values[places] += rng.choice([-1, 1, -100, 100]).astype(values.dtype)
    return arrays


@pytest.mark.parametrize("kind", ["pieces", "cut", "limits"])
def test_a_damaged_tree_gives_no_false_bound(kind, tmp_path):
    exact, best = problem(kind)
    path = tmp_path / "proof.npz"
    rng = np.random.default_rng(0)
    with branching_early(), Run(Options(tol=1e-8, threads=1, certify=True)) as run, np.errstate(all="ignore"):
        solve_form(exact, run).proof.save(path)
        assert judge_file(exact, path, run).lower == pytest.approx(best, rel=1e-8)
        with np.load(path) as file:
            arrays = dict(file)
        assert len(arrays["tree_branches"])
        bounds = []
        for _ in range(100):
            np.savez(path, **damaged(arrays, rng))
            try:
                bounds.append(judge_file(exact, path, run).lower)
            except ValueError as error:
                assert "proof" in str(error)
    assert len(bounds) > 20 and min(bounds) < 0.99 * best and max(bounds) <= best * (1 + 1e-12)


def test_a_missing_leaf_leaves_its_case_open_and_a_tree_counts_once():
    exact, best = problem("pieces")
    with branching_early(), Run(Options(tol=1e-8, threads=1, certify=True)) as run:
        answer = solve_form(exact, run).proof.answer
        first, second = answer.tree
        leaves = list(first.leaves)
        for missing in range(len(leaves)):
            kept = first._replace(leaves=leaves[:missing] + leaves[missing + 1 :])
            assert (
                tree.lower_bound(exact, [kept, second], run.pool) < best * (1 - 1e-6)
                or leaves[missing].case in first.branches[:, 0]
            )
        with pytest.raises(ValueError, match="the same pair"):
            tree.lower_bound(exact, [first, second, first], run.pool)


MODELS = {
    "editing": lambda: mo.CorrelationClustering(nx.to_numpy_array(nx.gnm_random_graph(22, 70, seed=1)), missing=-1.0),
    "deletion": lambda: mo.ClusterDeletion(nx.gnm_random_graph(18, 70, seed=1)),
    "modularity": lambda: mo.Modularity(nx.gnm_random_graph(18, 45, seed=1), max_size=4),
    "cut": lambda: mo.MaxKCut(nx.gnm_random_graph(24, 130, seed=1)),
    "sparse cut": lambda: mo.MaxKCut(nx.random_regular_graph(4, 40, seed=1)),
    "three parts": lambda: mo.MaxKCut(nx.gnm_random_graph(13, 50, seed=1), k=3),
}


@pytest.mark.parametrize("name", MODELS)
def test_verify_gives_the_bound_of_a_certified_solve(name, tmp_path, monkeypatch):
    monkeypatch.setattr(tree_file, "NUMBERS_PER_BATCH", 500)
    monkeypatch.setattr(spool, "MOST_BYTES", 1000)
    with branching_early():
        result = MODELS[name]().solve(exact=True, certify=True)
    pickle.loads(pickle.dumps(result)).save_proof(tmp_path / "proof.npz")
    assert (result.status, result.certified) == ("optimal", True)
    assert mo.verify(MODELS[name](), tmp_path / "proof.npz").bound == pytest.approx(result.bound, rel=1e-12)
    assert MODELS[name]().solve(exact=True).objective == pytest.approx(result.objective)


def test_a_stopped_search_proves_the_bound_that_it_has_reached(tmp_path):
    exact = Exact(program_of(random_weights(30, 0, 1.0)), np.arange(30), -np.inf)
    with branching_early(), Run(Options(threads=1, certify=True, callback=lambda now: now.iterations > 30)) as run:
        found = solve_form(exact, run)
    assert (found.status, found.is_lower_checked) == ("user_limit", True)
    assert found.lower == pytest.approx(found.proof.answer.lower, rel=1e-9) and found.lower >= run.history[-1].lower


def test_cuts_at_the_root_strengthen_the_default_bound(tmp_path):
    """The triangle LP of editing a star with k leaves gives k / 2. The optimum is k - 1."""
    stars = nx.disjoint_union_all([nx.star_graph(9)] * 30)
    model = mo.CorrelationClustering(nx.to_scipy_sparse_array(stars), missing=-1.0)
    result = model.solve()
    result.save_proof(tmp_path / "proof.npz")
    assert (result.relaxation.lower <= 135, result.bound, result.certified) == (True, 240, True)
    assert mo.verify(model, tmp_path / "proof.npz").bound == 240


@pytest.mark.parametrize(("clique", "k", "uncut"), [(6, 3, 3), (7, 3, 5), (9, 4, 6)])
def test_max_k_cut_finds_its_blocks_and_cliques(clique, k, uncut):
    graph = nx.barbell_graph(clique, 2)
    graph.add_edges_from([(0, 2 * clique), (1, 2 * clique + 1)] * (clique == 9))
    result = mo.MaxKCut(graph, k).solve(exact=True, certify=True, time_limit=30)
    assert (result.objective, result.status, result.certified) == (graph.size() - 2 * uncut, "optimal", True)
