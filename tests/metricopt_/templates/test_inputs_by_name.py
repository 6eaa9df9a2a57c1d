"""Which attribute holds the weights, variables by name, and ids that could be taken for positions."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pytest

import metricopt as mo

EDGES = [("c", "a", 5.0), ("a", "b", 1.0), ("b", "d", 4.0), ("d", "c", 2.0), ("a", "d", 3.0)]
TEMPLATES = {
    "clustering": lambda graph, **named: mo.CorrelationClustering(graph, -2, **named),
    "modularity": mo.Modularity,
    "lambda": lambda graph, **named: mo.LambdaCC(graph, 0.5, **named),
    "deletion": mo.ClusterDeletion,
    "sparsest": mo.SparsestCut,
    "min-max": mo.MinMaxClustering,
    "agreement": mo.MaxAgree,
    "cut": mo.MaxKCut,
    "local": lambda graph, **named: mo.LocalCut(graph, ["a"], **named),
    "dense": mo.DenseSubgraph,
}


@pytest.mark.parametrize("name", TEMPLATES)
def test_weight_names_an_attribute_or_none(name):
    graph = nx.Graph([(u, v, {"capacity": value, "weight": 7.0}) for u, v, value in EDGES])
    build, labels = TEMPLATES[name], {"a": 1, "c": 1, "b": 0, "d": 0}
    assert build(graph, weight="capacity").score(labels) == build(EDGES).score(labels)
    assert build(graph, weight=None).score(labels) == build([edge[:2] for edge in EDGES]).score(labels)
    assert build(graph, weight="capacity").solve(bound=False).objective == build(EDGES).solve(bound=False).objective


@pytest.mark.parametrize("exact", [False, True])
def test_the_offset_of_a_qubo_counts_everywhere(exact, tmp_path):
    terms = {("x", "x"): -3.0, ("y", "y"): -2.0, ("z", "z"): -1.0, ("x", "y"): 4.0, ("z", "y"): -2.0, ("x", "z"): 1.0}
    model, seen = mo.QUBO((terms, 100.0)), []
    vectors = (dict(zip("xyz", bits)) for bits in itertools.product((0, 1), repeat=3))
    best = 100 + min(sum(value * x[u] * x[v] for (u, v), value in terms.items()) for x in vectors)
    result = model.solve(exact=exact, callback=seen.append)
    assert (result.objective, result.bound, sorted(result.clusters[1])) == (best, best, ["y", "z"])
    assert all(90 < now.lower <= best <= now.upper for now in seen)
    assert model.relax().lower == pytest.approx(model.problem.solve(), rel=2e-3)
    result.save_proof(tmp_path / "proof.npz")
    assert mo.verify(model, tmp_path / "proof.npz").bound == best


def test_only_reading_the_labels_warns_of_ids_in_another_order():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = mo.CorrelationClustering([(2, 0, 3.0), (0, 1, -1.0)]).solve()
        frame = result.to_frame(details=True)
        assert str(result) and result.clusters == [[2, 0], [1]]
    assert frame["cluster_size"].tolist() == [2, 2, 1] and np.array_equal(frame["margin"], result.margins)
    with pytest.warns(UserWarning, match="nodes=range"):
        assert result.labels.tolist() == [0, 0, 1]


@pytest.mark.parametrize("template", [mo.SparsestCut, mo.DenseSubgraph])
def test_weights_without_digits_are_refused(template):
    with pytest.raises(ValueError, match="Multiply all weights"):
        template(1e-310 * nx.to_numpy_array(nx.petersen_graph()))
