"""Whatever carries names is matched by name, and the order of rows changes nothing."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import metricopt as mo
from metricopt.graphs.by_name import per_node

GRAPH = nx.relabel_nodes(nx.gnm_random_graph(14, 30, seed=3), lambda node: f"n{7 * node % 15}")
PAIRS = nx.to_pandas_edgelist(GRAPH)
SIGNED = PAIRS.assign(weight=np.resize([1, 1, -1], len(PAIRS)))
MASS = {node: 1.0 + index % 3 for index, node in enumerate(GRAPH)}


def masses(pairs):
    """By position, in the order in which the nodes appear."""
    return [MASS[node] for node in pd.unique(pairs[["source", "target"]].to_numpy().ravel())]


MODELS = {
    "correlation": (SIGNED, lambda pairs: mo.CorrelationClustering(pairs, cannot_link=iter([("n0", "n7")]))),
    "modularity": (PAIRS, mo.Modularity),
    "lambda": (PAIRS, lambda pairs: mo.LambdaCC(pairs, 0.3)),
    "deletion": (PAIRS, mo.ClusterDeletion),
    "min-max": (PAIRS, mo.MinMaxClustering),
    "sparsest": (PAIRS, mo.SparsestCut),
    "cut": (PAIRS, mo.MaxKCut),
    "agree": (SIGNED, mo.MaxAgree),
    "local": (PAIRS, lambda pairs: mo.LocalCut(pairs, ["n0"], 12, node_weights=masses(pairs))),
    "dense": (PAIRS, lambda pairs: mo.DenseSubgraph(pairs, max_size=5)),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_order_of_rows_changes_nothing(name):
    pairs, template = MODELS[name]
    answers = []
    for shuffle in range(3):
        rows = pairs.sample(frac=1, random_state=shuffle)
        model = template(rows)
        result = pickle.loads(pickle.dumps(model.solve(threads=1)))
        assert result.nodes == pd.unique(rows[["source", "target"]].to_numpy().ravel()).tolist()
        by_name = pd.Series(result.labels, result.nodes).sort_index()
        for labels in (
            result.labels,
            by_name,
            by_name.to_dict(),
            result.clusters,
            list(map(set, result.clusters)),
            result,
        ):
            assert model.score(labels) == pytest.approx(result.objective)
        frame = None if result.matrix is None else pd.DataFrame(result.matrix, result.nodes, result.nodes)
        answers.append((set(map(frozenset, result.clusters)), None if frame is None else frame.to_dict()))
    assert answers[0] == answers[1] == answers[2]


def test_a_matrix_is_rounded_by_name():
    model, group = mo.Modularity(PAIRS), {node: int(node[1:]) % 3 for node in GRAPH}
    names = sorted(GRAPH, reverse=True)
    frame = pd.DataFrame([[float(group[u] != group[v]) for v in names] for u in names], names, names)[sorted(names)]
    for matrix in (frame, frame.loc[model.nodes, model.nodes].to_numpy()):
        assert sorted(len({group[node] for node in cluster}) for cluster in model.round(matrix).clusters) == [1, 1, 1]
    with pytest.raises(ValueError, match="no entry for the node 'n0'"):
        model.round(frame.rename(index={"n0": "other"}))


def test_masks_go_by_the_order_that_the_user_sees():
    nodes = mo.Modularity(PAIRS).nodes
    mask = np.array([node in ("n0", "n7") for node in nodes])
    for seeds in (mask, pd.Series(mask, nodes).sort_index(), dict(zip(nodes, mask))):
        assert sorted(mo.DenseSubgraph(PAIRS, seeds, max_size=2).solve(start=mask).clusters[1]) == ["n0", "n7"]


def test_a_checkpoint_in_the_given_order_still_opens(tmp_path):
    class AsGiven(mo.Modularity):
        def score(self, labels):
            return super().score(labels)

    first = AsGiven(PAIRS).relax(checkpoint=tmp_path / "run.npz")
    assert mo.Modularity(PAIRS).relax(checkpoint=tmp_path / "run.npz").upper == pytest.approx(first.upper, rel=1e-3)


def test_values_per_node():
    assert per_node(["b", 1], {"1": "x", "b": None, "c": 0}, "groups") == [None, "x"]
    assert per_node(["b", "a"], pd.Series([5, 6]), "groups") == [5, 6]
    for given in ({"b": 1}, [1], pd.Series([1, 2, 3], [*"aab"]), "ab", 3):
        with pytest.raises(ValueError, match="groups"):
            per_node(["b", "a"], given, "groups")
    for labels in ([{0, 1}, {1, 2}], [{0, 1}], [{0, 1}, {2, 3}], [0, np.nan, 1]):
        with pytest.raises(ValueError, match="labels has|labels is"):
            mo.Modularity(nx.path_graph(3)).score(labels)


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_a_generator_is_a_seed(generator):
    first, second = (mo.MaxKCut(PAIRS).solve(seed=generator(5)) for _ in range(2))
    assert first.clusters == second.clusters
    with pytest.raises(TypeError, match="Did you mean 'seed'"):
        mo.MaxKCut(PAIRS).solve(random_state=0)


def test_probabilities_are_no_weights():
    with pytest.warns(UserWarning, match=r"no weight is negative.*log\(p") as caught:
        mo.CorrelationClustering([("b", "a", 0.9), ("b", "c", 0.1)])
    assert [warning.filename for warning in caught] == [__file__]
