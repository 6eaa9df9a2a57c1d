"""The cost of a path metric, against the sum over all its distances."""

import numpy as np
import pytest

from reductions.check.path_costs import total_cost
from reductions.kernels.pair_table import owned
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.threads import Pool
from reductions.solvers.projection.paths.upper_bound import partition_metric, path_costs
from tests.forms import signed, signed_cost


@pytest.mark.parametrize(("n", "degree", "zero_share"), [(120, 6, 0.3), (120, 80, 0.02), (400, 6, 0.0)])
def test_large_classes_and_many_chunks_cost_what_their_pairs_do(n, degree, zero_share):
    rng = np.random.default_rng(0)
    form = signed(n, 1, repulsion=0.1, degree=degree)
    lengths = rng.integers(1, 17, len(form.u)) / 64 * (rng.random(len(form.u)) >= zero_share)
    point = PathMetric(n, form.u, form.v, lengths, 1.0)
    expected = signed_cost(form, point.condensed())
    assert total_cost(form, point, Pool(1)) == pytest.approx(expected, rel=1e-12)
    value, stretch = path_costs(owned(form.u, form.v, form.weights, form.repulsion), point, Pool(1)).best_stretch()
    stretched = PathMetric(n, form.u, form.v, stretch * lengths, 1.0)
    assert value == pytest.approx(signed_cost(form, stretched.condensed()), rel=1e-12) and value <= expected + 1e-9


def test_the_metric_of_labels_costs_what_they_do():
    form = signed(150, 2, repulsion=0.1)
    labels = np.random.default_rng(0).choice([7, 3, 90], form.n)
    u, v = np.triu_indices(form.n, 1)
    expected = signed_cost(form, 1.0 * (labels[u] != labels[v]))
    assert total_cost(form, partition_metric(labels), Pool(1)) == pytest.approx(expected, rel=1e-12)
