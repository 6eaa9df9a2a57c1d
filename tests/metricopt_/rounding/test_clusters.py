"""The rounding schemes and the local search of the clustering templates."""

import math

import numpy as np
import pytest
import scipy.linalg

import metricopt as mo
from metricopt.rounding import proposals
from metricopt.rounding.clusters import round_clusters
from metricopt.rounding.local_search import improve
from metricopt.rounding.proposals import Rounder
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from tests.clusterings import cost, least_cost, program_of, random_weights


def rounder_of(weights, lengths):
    """With the metric that these lengths of the attracting pairs define, and its cost."""
    form = program_of(weights)
    u, v = form.u[form.weights > 0], form.v[form.weights > 0]
    distances = PathMetric(form.n, u, v, lengths[u, v], 1.0).matrix()
    finite = np.nan_to_num(weights, neginf=0)
    relaxed = np.where(finite > 0, finite * distances, finite * (distances - 1)).sum() / 2
    return Rounder(form, PathMetric(form.n, u, v, distances[u, v], 1.0), Run(Options())), distances, relaxed


def search(form, labels, **keywords):
    return improve(form.n, form.u, form.v, form.weights, labels, Run(Options()), repulsion=form.repulsion, **keywords)


@pytest.mark.parametrize("seed", range(5))
def test_the_schemes_keep_their_guarantees(seed):
    rng = np.random.default_rng(seed)
    weights = np.sign(random_weights(20, seed))
    rounder, distances, relaxed = rounder_of(weights, 0.1 + 0.7 * rng.random((20, 20)))
    assert np.mean([cost(weights, rounder.pivots(1.0)) for _ in range(50)]) <= 2.06 * relaxed
    assert cost(weights, rounder.regions()) <= 6 * math.log(21) * relaxed
    for labels, radius in ((rounder.pivots(1 / 3), 1 / 3), (rounder.pivots(1 / 2), 1 / 2), (rounder.regions(), 1 / 3)):
        assert (distances[np.arange(20), labels] < radius).all()


@pytest.mark.parametrize(("weight", "cut"), [(1.0, ((0.4 - 0.19) / (0.5095 - 0.19)) ** 2), (-1.0, 0.4)])
def test_a_pair_is_cut_with_the_probability_of_chawla_et_al(weight, cut):
    u = 2 * np.arange(1000)
    weights = np.zeros((2000, 2000))
    weights[u, u + 1] = weight
    rounder = Rounder(program_of(weights), PathMetric(2000, u, u + 1, np.full(1000, 0.4), 1.0), Run(Options()))
    assert np.mean([np.diff(rounder.pivots(1.0))[u] != 0 for _ in range(40)]) == pytest.approx(cut, abs=0.01)


def test_a_region_ends_at_its_lightest_boundary():
    weights = np.diag([9.0, 0.01, 9.0], 1)
    rounder = rounder_of(weights + weights.T, np.diag([0.1, 0.25, 0.1], 1))[0]
    assert all(cost(weights, rounder.regions()) == 0.01 for _ in range(20))
    assert any(cost(weights, rounder.pivots(1 / 3)) == 9 for _ in range(20))


def test_a_scheme_gives_the_same_labels_in_short_calls(monkeypatch):
    case = random_weights(40, 0, 0.2), np.random.default_rng(0).random((40, 40)) / 2
    whole = rounder_of(*case)[0].regions()
    monkeypatch.setattr(proposals, "_ARCS_PER_CALL", 1)
    assert np.array_equal(rounder_of(*case)[0].regions(), whole)


@pytest.mark.parametrize("repulsion", [0.0, 0.5, np.inf])
@pytest.mark.parametrize("seed", range(4))
def test_local_search_finds_small_optima_from_a_start_that_breaks_the_links(seed, repulsion):
    weights = random_weights(7, seed, 0.7) + 0.5 * np.abs(random_weights(7, seed, 0.7))
    weights[0, 1], weights[1, 2] = np.inf, -np.inf
    dense = np.where(weights == 0, -(repulsion**2), weights)
    labels = search(program_of(weights, repulsion), np.minimum(np.arange(7), 1))
    assert cost(dense, labels) == pytest.approx(least_cost(dense))


def test_local_search_is_no_worse_than_any_start():
    weights = random_weights(50, 0, 0.3)
    good = search(program_of(weights), np.arange(50))
    found = search(program_of(weights), np.zeros(50, int), other_starts=[good, np.arange(50)], effort=0)
    assert cost(weights, found) <= cost(weights, good) + 1e-9


def test_components_that_the_point_leaves_open_get_the_long_search():
    blocks = [np.sign(random_weights(10, seed)) for seed in range(12)] + [np.ones((3, 3))] * 5
    weights = scipy.linalg.block_diag(*blocks)
    form = program_of(weights)
    u, v = form.u[form.weights > 0], form.v[form.weights > 0]
    labels = round_clusters(form, PathMetric(form.n, u, v, 0.5 * (u < 120), 1.0), Run(Options()), is_solved=True)
    assert cost(weights, labels) == sum(
        cost(block, mo.CorrelationClustering(block).solve(exact=True).labels) for block in blocks
    )


@pytest.mark.parametrize(("name", "published"), [("netscience", 0.8486), ("celegans-metabolic", 0.4517)])
def test_local_search_reaches_the_published_modularity(data, name, published):
    model = mo.Modularity(mo.read_graph(data / "graphs" / f"{name}.mtx"))
    assert model.score(search(model._form, np.arange(len(model.nodes)))) >= published - 1e-4
