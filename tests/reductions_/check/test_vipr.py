"""A VIPR file must state the model, and prove its optimum to a reader that works in exact fractions."""

from fractions import Fraction

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import metricopt as mo
from reductions.check.vipr.cuts import Cuts
from reductions.check.vipr.document import Document, Sum, terms_of
from reductions.families import family
from reductions.forms.ragged import NodeLists
from tests import vipr_reader
from tests.clusterings import random_weights
from tests.exact_cases import all_labels, hindered


def as_point(names, labels):
    ends = (map(int, name.split("_")[1:]) for name in names)
    return {variable: int(labels[i] != labels[j]) for variable, (i, j) in enumerate(ends)}


def value(checked, labels):
    point = as_point(checked.names, labels)
    return sum(weight * point[variable] for variable, weight in checked.objective.items())


CONSTRAINTS = [{}, {}, {"must_link": [(0, 3)], "cannot_link": [(1, 3)]}, {"max_size": 3}, {"max_clusters": 2}]


@pytest.mark.parametrize("seed", range(10))
def test_the_file_states_the_model_and_proves_its_optimum(seed, tmp_path):
    rng = np.random.default_rng(seed)
    model = mo.CorrelationClustering(random_weights(7, seed, 0.9, whole=True), missing=-1.0, **CONSTRAINTS[seed % 5])
    with hindered(rng):
        result = model.solve(exact=True, certify=True)
    result.save_proof(tmp_path / "proof.vipr")
    checked = vipr_reader.check(tmp_path / "proof.vipr")
    assert checked.upper == value(checked, result.labels)
    # Where the first LP settles it, no tree follows a root that is hindered.
    assert checked.lower == checked.upper or result.relaxation.lower > result.objective - 1
    for labels in rng.permutation(all_labels(7, False))[:60]:
        if (score := model.score(labels)) < np.inf:
            assert value(checked, labels) - checked.upper == score - result.objective
            assert all(row.holds(as_point(checked.names, labels)) for row in checked.constraints)


def test_modularity_is_proven_in_fractions_with_the_nodes_in_their_given_order(tmp_path):
    graph = nx.Graph(reversed(list(nx.florentine_families_graph().edges)))
    model = mo.Modularity(graph)
    result = model.solve(exact=True, certify=True)
    result.save_proof(tmp_path / "proof.vipr")
    checked = vipr_reader.check(tmp_path / "proof.vipr")
    assert checked.lower == checked.upper == value(checked, result.labels)
    assert -checked.lower == Fraction(result.objective).limit_denominator(4 * 20**2)


def test_a_tree_of_a_cvxpy_model_with_real_weights(tmp_path):
    x = cp.Variable(66, boolean=True)
    problem = cp.Problem(cp.Minimize(np.random.default_rng(2).normal(size=66) @ x), [mo.MetricConstraint(x), x[3] == 0])
    with hindered(np.random.default_rng(3)):
        mo.solve(problem, certify=True, tol=1e-7).save(tmp_path / "proof.vipr")
    checked = vipr_reader.check(tmp_path / "proof.vipr")
    assert (float(checked.lower), float(checked.upper)) == pytest.approx((problem.value,) * 2, rel=1e-7)


@pytest.mark.parametrize(("name", "widths"), [("partition", range(2, 9)), ("odd_wheel", (4, 6, 7)), ("path", (3, 6))])
def test_each_cut_is_derived_whatever_its_nodes(name, widths, tmp_path):
    rng = np.random.default_rng(0)
    for width in [*widths] * 8:
        nodes = rng.integers(-9 * (name == "partition"), 9, (1, width))
        _, u, v, values, (limit,) = family(name).rows(NodeLists.of(nodes))
        terms = terms_of(zip(u.tolist(), v.tolist(), values.astype(int).tolist()))
        document = Document()
        total = Sum()
        total.add(Cuts(document).of(name, nodes[0].tolist()))
        lines = document.lines(
            {pair: -one for pair, one in terms.items()}, Fraction(1), document.derive(total, terms), [0] * 9, range(9)
        )
        (tmp_path / "cut.vipr").write_text("\n".join(lines))
        assert -vipr_reader.check(tmp_path / "cut.vipr").lower <= limit


def test_a_cut_has_no_such_file(tmp_path):
    result = mo.MaxKCut(nx.petersen_graph()).solve(exact=True, certify=True)
    with pytest.raises(ValueError, match="partition"):
        result.save_proof(tmp_path / "proof.vipr")
