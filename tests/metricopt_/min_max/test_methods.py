import networkx as nx
import numpy as np
import pytest

from metricopt import MinMaxClustering
from metricopt.min_max.balls import ball_rounding, near_pairs
from metricopt.min_max.heap import tie_order
from metricopt.min_max.joining import VARIANTS
from metricopt.min_max.moves import Energy, metropolis, new_partition
from tests.min_max_oracles import KINDS, disagreements, greedy_joining, optimum, random_instance, same_partition


@pytest.mark.parametrize("variant", VARIANTS)
def test_greedy_joining_follows_the_published_steps(variant):
    for seed in range(10):
        for kind in ("unit", "whole"):
            model, w = random_instance(seed, 8 + 4 * seed, kind)
            expected = greedy_joining(w, model._graph.degrees, variant)
            assert same_partition(model.solve(method="greedy", variant=variant).labels, expected), (seed, kind)


@pytest.mark.parametrize("rule", ["strict", "lax"])
def test_greedy_joining_follows_them_among_hubs_that_share_neighbours(rule):
    for seed in range(5):
        rng, variant = np.random.default_rng(seed), f"largest-smallest-overlap-{rule}"
        pull = np.arange(1, 121) ** -0.9
        edges = np.triu(rng.random((120, 120)) < 15 * np.outer(pull, pull), 1)
        adjacency = edges + edges.T
        expected = greedy_joining(2.0 * adjacency - 1 + np.eye(120), adjacency.sum(axis=1), variant)
        assert same_partition(MinMaxClustering(adjacency).solve(method="greedy", variant=variant).labels, expected)


def test_the_approximation_is_within_four_of_the_bound():
    for seed in range(200):
        result = random_instance(seed, 2 + seed % 50)[0].solve(method="approximation")
        assert result.bound <= result.objective <= 4 * result.bound, seed


def test_the_approximation_finds_clear_clusters():
    result = MinMaxClustering(nx.ring_of_cliques(5, 12)).solve(method="approximation")
    assert result.labels.tolist() == [node // 12 for node in range(60)]


def test_ball_rounding_takes_the_densest_ball_first():
    rng = np.random.default_rng(0)
    for _ in range(30):
        # Multiples of 1/64 add up exactly, so ties are real ties.
        points, (inner, outer) = rng.integers(0, 64, 25) / 64, np.sort(rng.integers(0, 20, 2)) / 64
        x, expected = np.abs(points[:, None] - points), np.full(25, -1)
        while (left := expected < 0).any():
            centre = np.argmax(np.where(left, np.maximum(inner - x, 0) @ left, -1))
            expected[left & (x[centre] <= outer)] = centre
        ties = tie_order(np.zeros(25, int), np.arange(25))
        assert np.array_equal(ball_rounding(near_pairs(x, outer), inner, outer, ties), expected)


def test_lp_rounding_keeps_its_factor_of_five():
    for seed in range(10):
        result = random_instance(seed, 12)[0].solve(method="lp", radii=(0.2, 0.4))
        assert result.objective <= 5 * result.relaxation.upper + 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("squarings", [0, 1, 4])
def test_moves_keep_their_books_and_never_climb_when_cold(kind, squarings):
    model, w = random_instance(3, 20, kind)
    rng = np.random.default_rng(0)
    partition = new_partition(model._graph, rng.integers(0, 6, 20))
    energy = Energy(-30.0, 1 / 40, squarings, 1 + rng.random(20))
    levels = []
    for temperature in [1e9] + [0.0] * 60:
        metropolis(
            model._graph, partition, energy, np.arange(20), temperature, -np.inf, 2000 if temperature else 60, rng
        )
        assert partition.disagreement == pytest.approx(disagreements(w, partition.label))
        assert np.array_equal(partition.size, np.bincount(partition.label, minlength=20))
        assert np.array_equal(partition.label[partition.following], partition.label)
        levels.append(energy.node_weights @ ((partition.disagreement + 30) / 40) ** 2**squarings)
    assert np.all(np.diff(levels) <= 1e-9)
    assert levels[-1] < levels[0]


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("kind", KINDS)
def test_annealing_nearly_always_finds_the_optimum_of_small_graphs(kind, p):
    instances = [random_instance(seed, 8, kind, p) for seed in range(8)]
    assert sum(model.solve(method="anneal").objective > 1.0001 * optimum(w, p) for model, w in instances) <= 1
