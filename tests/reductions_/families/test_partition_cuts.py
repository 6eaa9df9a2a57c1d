"""Cuts must hold for every partition, or a proof of optimality is worthless."""

import itertools

import numpy as np
import pytest

from reductions.arrays import to_square
from reductions.check.verdict import judge
from reductions.families import partition, path
from reductions.forms.metric_program import MetricBlock, metric_program
from reductions.forms.ragged import NO_POINT, NodeLists
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from reductions.solvers.stock import highs

N = 8
U, V = np.triu_indices(N, 1)


@pytest.fixture(scope="module")
def partitions():
    labels = np.array(list(itertools.product(*(range(i + 1) for i in range(N)))))
    return np.unique(labels[:, U] != labels[:, V], axis=0).astype(float)


def test_cuts_are_violated_by_the_point_and_by_no_partition(partitions):
    rng, found = np.random.default_rng(0), 0
    for _ in range(20):
        x = rng.choice([0.5, 0.6, 1.0], len(U))  # a metric, so no triangle cuts it off
        nodes = partition.violated(1 - to_square(x, N), 100, 50, 20, rng)
        matrix = partition.FAMILY.matrix(MetricBlock(0, N), NodeLists.of(nodes))
        rows, limits = matrix.as_csr(len(U)), matrix.limits
        assert (rows @ x > limits).all() and (rows @ partitions.T <= limits[:, None]).all()
        found += len(limits)
    assert found > 20


@pytest.mark.parametrize("unit", [1.0, 1 / 3, None])
def test_the_best_partition_is_proven(partitions, unit):
    rng = np.random.default_rng(1)
    for _ in range(12):
        costs = rng.normal(size=len(U)) if unit is None else unit * rng.choice([-7, -3, 2, 5], len(U))
        program = metric_program((MetricBlock(0, N),), len(U), linear=costs, upper=1.0, integer=np.ones(len(U), bool))
        with Run(Options(tol=1e-8)) as run:
            found = judge(program, highs.solve(program, run), run)
        best = pytest.approx((partitions @ costs).min())
        assert (found.status, found.lower, found.upper) == ("optimal", best, best)


@pytest.mark.parametrize("width", [2, 3, 6])
def test_any_list_of_nodes_gives_a_valid_row(partitions, width):
    rng = np.random.default_rng(width)
    signed = rng.choice([*range(-N, N), NO_POINT], (300, width))
    for module, nodes in (partition, signed), (path, rng.integers(N, size=(300, width))):
        matrix = module.FAMILY.matrix(MetricBlock(0, N), NodeLists.of(nodes))
        rows, limits = matrix.as_csr(N * (N - 1) // 2), matrix.limits
        slack = limits[:, None] - rows @ partitions.T
        assert slack.min() == 0
