"""The steps of the clustering search against dense sums, and what the searches promise to their callers."""

import numpy as np
import pytest

from metricopt.rounding import descent as descent_module
from metricopt.rounding import local_search, search_graph
from metricopt.rounding.annealing import anneal
from metricopt.rounding.clusters import round_clusters
from metricopt.rounding.connected import connected_clusters
from metricopt.rounding.descent import Descent
from metricopt.rounding.levels import LABEL, Caps, labels_of_groups
from metricopt.rounding.limited import round_limited
from metricopt.rounding.monitor import Monitor
from metricopt.rounding.search_graph import SearchGraph
from reductions.forms.constrained import ConstrainedProgram, Limits
from reductions.kernels.components import components
from reductions.runtime.options import Options
from reductions.runtime.run import Run
from tests.clusterings import cost, least_cost, program_of, random_weights

N = 60
REPULSION = 0.2


def prepared(seed, caps=None):
    """The dense weights of a random graph, its level, and a descent."""
    weights = random_weights(N, seed, 0.3)
    run = Run(Options(seed=seed))
    level = SearchGraph(program_of(weights, REPULSION), run, caps).level
    dense = np.where(weights == 0, -(REPULSION**2), weights)
    np.fill_diagonal(dense, 0.0)
    return dense, level, Descent(N, run, has_forbidden_pairs=False)


def inside(dense, labels):
    return dense[np.equal.outer(labels, labels)].sum() / 2


def random_labels(seed, count, n=N):
    return np.random.default_rng(seed).integers(count, size=n).astype(LABEL)


def together(labels):
    return np.equal.outer(labels, labels)


@pytest.mark.parametrize("seed", range(3))
def test_a_contraction_changes_every_inside_weight_by_one_constant(seed):
    dense, level, descent = prepared(seed)
    first, second = random_labels(seed, 4), random_labels(seed + 10, 5)
    groups, count = descent.overlay(first, second)
    assert np.array_equal(together(groups), together(first) & together(second))
    coarse = descent.contract(level, groups, count)
    for labels in (first, second):
        assert descent.shares(level, labels).sum() == pytest.approx(inside(dense, labels))
        on_groups = descent.shares(coarse, labels_of_groups(labels, groups, count)).sum()
        assert on_groups + inside(dense, groups) == pytest.approx(inside(dense, labels))


@pytest.mark.parametrize("seed", range(3))
def test_a_cycle_loses_nothing_even_in_short_calls(seed, monkeypatch):
    monkeypatch.setattr(descent_module, "_TUNING", descent_module._Tuning(steps_per_call=200))
    dense, level, descent = prepared(seed)
    labels = random_labels(seed, 3)
    values = [inside(dense, labels)]
    for _ in range(4):
        labels = descent.cycle(level, labels)
        values.append(inside(dense, labels))
    assert np.diff(values).min() >= -1e-9
    links = dense @ np.eye(N)[labels]
    assert np.mean(links.max(axis=1) <= links[np.arange(N), labels] + 1e-9) > 0.95


def test_each_region_takes_its_better_clusters():
    dense, level, descent = prepared(0)
    block = np.arange(N) // 10
    first, second = ((3 * block + random_labels(seed, 3)).astype(LABEL) for seed in (1, 2))
    found = inside(dense, descent.better(level, first, second))
    blocks = [(dense[np.ix_(block == one, block == one)], block == one) for one in range(6)]
    assert found >= sum(max(inside(part, first[nodes]), inside(part, second[nodes])) for part, nodes in blocks) - 1e-9
    assert found > max(inside(dense, first), inside(dense, second))


def test_every_descent_keeps_the_caps():
    group = np.arange(N) % 7
    caps = Caps(np.ones(N), (np.uint64(1) << group.astype(np.uint64))[:, None], 4.0)
    _, level, descent = prepared(0, caps)
    start = descent.fresh(level)
    for labels in (start, descent.greedy(level), descent.shaken(level, start)):
        assert np.bincount(labels).max() == 4
        assert len(set(zip(labels, group))) == N


def test_the_greedy_descent_takes_heavy_edges_first():
    # On a ring with one repelling edge, the best clustering cuts that and the lightest edge.
    n = 400
    u = np.arange(n)
    weights = np.zeros((n, n))
    weights[u, (u + 1) % n] = np.append(np.random.default_rng(0).permutation(n - 1) + 1.0, -1e6)
    weights += weights.T
    labels = round_clusters(program_of(weights), None, Run(Options()), effort=0)
    assert cost(weights, labels) <= 5


def test_connected_clusters_are_scipys_components():
    form = program_of(random_weights(N, 0, 0.15))
    labels = random_labels(0, 2)
    expected = components(N, form.u, form.v, (form.weights > 0) & (labels[form.u] == labels[form.v]))
    assert np.array_equal(connected_clusters(form.u, form.v, form.weights, labels), expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_alone_finds_small_optima_in_any_order_of_the_nodes(seed, monkeypatch):
    monkeypatch.setattr(search_graph, "_NODES_IN_CACHE", 0)
    weights = random_weights(8, seed, 0.8)
    weights[0, 5] = weights[5, 0] = np.inf
    weights[2, 5] = weights[5, 2] = -np.inf
    labels = round_clusters(program_of(weights), None, Run(Options()))
    assert cost(weights, labels) == pytest.approx(least_cost(weights))


@pytest.mark.parametrize("repulsion", [0.0, np.inf])
def test_a_search_that_is_stopped_at_once_still_parts_the_forbidden_pairs(repulsion, monkeypatch):
    monkeypatch.setattr(local_search, "_TUNING", local_search._Tuning(assured_passes=0))
    weights = np.abs(random_weights(N, 0, 0.3))
    weights[random_weights(N, 1, 0.1) > 0] = -np.inf
    labels = round_clusters(program_of(weights, repulsion), None, Run(Options(time_limit=0)), starts=[np.zeros(N, int)])
    assert cost(np.where(weights == 0, -repulsion, weights) * 1.0, labels) < np.inf


def free_search(form, run, **keywords):
    return round_clusters(form, None, run, **keywords)


def limited_search(form, run, **keywords):
    limits = Limits.none(form.n)._replace(least=10.0, most=20.0)
    return round_limited(ConstrainedProgram(form, limits), None, run, **keywords)


def search_with_three_labels(form, run, **keywords):
    return anneal(form.n, form.u, form.v, form.weights, None, 3, run, **keywords)


@pytest.mark.parametrize("search", [free_search, limited_search, search_with_three_labels])
def test_effort_buys_work_and_the_reports_rise_to_the_answer_on_any_number_of_threads(search):
    weights = random_weights(N, 0, 0.5)

    def outcome(effort, threads):
        reports = []
        monitor = Monitor(lambda labels: reports.append(cost(weights, labels)))
        with Run(Options(threads=threads)) as run:
            labels = search(program_of(weights), run, effort=effort, monitor=monitor)
        assert np.diff(reports).max(initial=0.0) <= 1e-9
        assert reports[-1] == pytest.approx(cost(weights, labels))
        return labels.tolist(), cost(weights, labels), monitor.work

    _, first_cost, first_work = outcome(0, 1)
    labels, later_cost, work = outcome(1, 1)
    assert later_cost < first_cost
    assert 0 < first_work < work < outcome(4, 1)[2]
    assert outcome(1, 2) == (labels, later_cost, work)
