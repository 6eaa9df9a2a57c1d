"""The cooling loop and its moves, against the Boltzmann distribution and dense sums."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from reductions.kernels.annealing.cooling import cool, quench
from reductions.kernels.annealing.dense import DenseMove
from reductions.kernels.annealing.sparse import SparseMove
from tests.clusterings import random_weights


def sparse_move(weights, labels, k):
    matrix = sp.csr_array(weights)
    return SparseMove(matrix.indptr, matrix.indices, matrix.data, labels, k)


def dense_move(weights, labels, k):
    return DenseMove(weights.astype(np.float32), labels, k)


def inside(weights, labels):
    return weights[np.equal.outer(labels, labels)].sum() / 2


@pytest.mark.parametrize("new_move", [sparse_move, dense_move])
def test_at_one_temperature_two_labels_follow_the_boltzmann_distribution(new_move):
    # With more labels, neither move offers its reverse next, so neither has detailed balance.
    k = 2
    weights = random_weights(6, 0)
    temperature = 1.0
    values = np.array([inside(weights, labels) for labels in itertools.product(range(k), repeat=6)])
    expected = np.average(values, weights=np.exp(values / temperature))
    rng = np.random.default_rng(0)
    move = new_move(weights, rng.integers(k, size=6), k)
    samples = [inside(weights, move.labels) for _ in range(1500) for _ in cool(move, np.full(6, temperature), rng)]
    assert np.mean(samples) == pytest.approx(expected, abs=0.12)


@pytest.mark.parametrize("new_move", [sparse_move, dense_move])
@pytest.mark.parametrize("k", [2, 5])
def test_a_quench_ends_where_no_single_move_gains(new_move, k):
    weights = random_weights(30, k, 0.5, whole=True)
    move = new_move(weights, np.random.default_rng(0).integers(k, size=30), k)
    batches = list(quench(move, np.full(30, 1e-9), quiet_sweeps=k - 1))
    links = weights @ np.eye(k)[move.labels]
    assert batches[0].moves > 0
    assert np.array_equal(links.max(axis=1), links[np.arange(30), move.labels])
