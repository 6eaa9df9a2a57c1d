"""What is offered in place of an iterate whose closure is slow."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import MetricBlock, metric_program
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.projection.banding import points_to_offer

N = 5000


@pytest.fixture(scope="module")
def program():
    u, v = np.unique(np.sort(np.random.default_rng(0).integers(N, size=(4 * N, 2))), axis=0).T
    edges = EdgeList(u[u < v], v[u < v], False)
    return metric_program((MetricBlock(0, N, edges=edges),), len(edges))


def test_widely_varying_lengths_give_way_to_a_metric_when_time_is_up(program):
    x = np.random.default_rng(1).random(program.size) ** 3
    band, itself = points_to_offer(program, x, Run(Options(threads=1)))
    assert itself is x
    (alone,) = points_to_offer(program, x, Run(Options(threads=1, time_limit=0)))
    assert np.array_equal(alone, band) and band.min() < np.median(x) < band.max()
    edges = program.blocks[0].edges
    distances = dijkstra(sp.csr_array((band, (edges.u, edges.v)), (N, N)), False, range(50))
    assert np.array_equal(distances[edges.u[edges.u < 50], edges.v[edges.u < 50]], band[edges.u < 50])


def test_lengths_whose_closure_is_quick_stay_as_they_are(program):
    x = np.random.default_rng(1).uniform(1, 3, program.size)
    (offered,) = points_to_offer(program, x, Run(Options(threads=1, time_limit=0)))
    assert offered is x
