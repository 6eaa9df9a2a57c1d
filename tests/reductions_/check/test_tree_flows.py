"""Streamed bounds, against a plain reading of docs/formats.md and against the LP with explicit rows."""

import heapq
from dataclasses import replace

import numpy as np
import pytest

from reductions.check import tree_flows
from reductions.check.tree_flows import Ledger, Mix
from reductions.check.tree_passes import Network, Pass, Router, Rule
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.threads import Pool
from tests.forms import signed, signed_optimum


def random_pass(form, rng):
    rule = Rule(*(rng.random(4) * [0.3, 0.5, 0.1, 0.5] * (rng.random(4) < 0.8)))
    sources = rng.permutation(form.n)[: rng.integers(form.n // 2, form.n + 1)]
    return Pass((0.6 * rng.random(len(form.u))).astype(np.float32), sources, int(rng.integers(1, 40)), rule)


def ledger_of(form, passes, threads=1, seed=0):
    with Pool(threads) as pool:
        ledger = Ledger(Network(form, np.random.default_rng(seed).permutation(form.n), threads))
        for planned, mix in passes:
            router = Router(ledger.network, planned, pool)
            router.advance(form.n)
            ledger.add(router, mix)
    return ledger


def tree_by_hand(arcs, units, radius, source):
    """For each point within reach, its distance and its (pair, parent). Ties go to the pair that is listed first."""
    found, heap = {}, [(0, -1, source, source)]
    while heap:
        distance, pair, node, parent = heapq.heappop(heap)
        if node not in found and distance < radius:
            found[node] = (distance, pair, parent)
            for edge, head in arcs[node]:
                heapq.heappush(heap, (distance + units[edge], edge, head, node))
    return found


def pass_by_hand(form, planned):
    """The flow and the loads, with a Dijkstra's search for each source and a walk for each pair."""
    arcs = [[] for _ in range(form.n)]
    for pair, (u, v) in enumerate(zip(form.u, form.v)):
        arcs[u].append((pair, v))
        arcs[v].append((pair, u))
    radius = 2 ** (29 - max(map(len, arcs)).bit_length())
    attracts = form.weights > 0
    demands = np.outer(form.repulsion, form.repulsion)
    demands[form.u, form.v] = demands[form.v, form.u] = np.clip(-form.weights, 0, np.median(form.weights[attracts]))
    step, growth, floor, fade = planned.rule
    lengths = np.where(attracts, np.clip(planned.lengths.astype(float), floor, 1), 1.0)
    is_left = np.ones(form.n, bool)
    flow, loads = 0.0, np.zeros(len(lengths))
    for first in range(0, len(planned.sources), planned.batch):
        before, mass = loads.copy(), form.repulsion[is_left].sum()
        for source in planned.sources[first : first + planned.batch]:
            is_left[source] = False
            tree = tree_by_hand(arcs, (lengths * radius).astype(int) + 1, radius, source)
            for node in filter(is_left.__getitem__, tree):
                sent = demands[source, node] * min(1, (1 - tree[node][0] / radius) / max(fade, 1e-300))
                flow += sent
                while node != source:
                    _, pair, node = tree[node]
                    loads[pair] += sent
        share = (mass**2 - form.repulsion[is_left].sum() ** 2) / form.repulsion.sum() ** 2
        excess = np.minimum((loads - before) / np.where(attracts, form.weights, 1) - share, 1)
        lengths = np.where(attracts, np.clip(lengths + (step + growth * lengths) * excess, floor, 1), 1.0)
    return flow, loads


@pytest.mark.parametrize("seed", range(4))
def test_a_pass_sends_what_the_format_says(seed):
    form = signed(60, seed, repulsion=0.1, degree=6)
    planned = random_pass(form, np.random.default_rng(seed))
    if seed % 2:  # all paths of as many edges tie
        planned = planned._replace(lengths=np.full(len(form.u), 0.15, np.float32))
    flow, loads = pass_by_hand(form, planned)
    expected = 0.04 * flow - np.maximum(0.04 * loads - form.weights, 0)[form.weights > 0].sum()
    assert expected > 0
    assert ledger_of(form, [(planned, Mix(0.0, 0.04))]).bound == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_no_choice_of_passes_proves_more_than_the_optimum(seed):
    rng = np.random.default_rng(seed)
    form = signed(14, seed, repulsion=0.4, degree=6)
    weights = form.weights.copy()
    weights[rng.integers(len(weights), size=3)] = [np.inf, 0.0, -np.inf]
    form = replace(form, weights=weights)
    passes = [(random_pass(form, rng), Mix(1.0, rng.choice([0.1, 1.0]))) for _ in range(rng.integers(1, 9))]
    bound = ledger_of(form, passes).bound
    assert 0 <= bound <= signed_optimum(form) + 1e-9
    for factor in (2.0**-300, 2.0**300):
        scaled = replace(form, weights=form.weights * factor**2, repulsion=form.repulsion * factor)
        assert ledger_of(scaled, passes).bound == bound * factor**2


def test_a_pair_is_paid_once_however_often_it_sends():
    form = SignedProgram(3, np.array([0, 1]), np.array([1, 2]), np.array([9.0, 9.0]), np.ones(3))
    planned = Pass(np.zeros(2, np.float32), np.arange(3), 1, Rule(0, 0, 0, 0))
    assert 1 - 1e-12 < ledger_of(form, [(planned, Mix(1.0, 1.0))] * 5).bound <= 1


def test_threads_numbering_and_files_leave_the_bound_as_it_is():
    rng = np.random.default_rng(0)
    form = signed(150, 0, repulsion=0.03, degree=8)
    passes = [(random_pass(form, rng), Mix(0.5, 0.03)) for _ in range(2)]
    ledger = ledger_of(form, passes)
    assert ledger_of(form, passes, threads=3, seed=1).bound == pytest.approx(ledger.bound, rel=1e-14)
    assert tree_flows.unpack(form, tree_flows.pack(ledger.flows())).bound(form, Pool(1)) == ledger.bound > 0


def test_a_remembered_bound_holds_for_its_own_program_only():
    form = signed(40, 0, repulsion=0.1)
    flows = ledger_of(form, [(random_pass(form, np.random.default_rng(0)), Mix(0.0, 0.03))]).flows()
    without_conflict = replace(form, weights=np.abs(form.weights), repulsion=0 * form.repulsion)
    assert flows.bound(form, Pool(1)) > 0 == flows.bound(without_conflict, Pool(1))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("stream_sources_0", [1, 2, 1], "twice"),
        ("stream_sources_0", [1, 20], "beyond"),
        ("stream_sources_0", [-1], "beyond"),
        ("stream_order", [0] * 20, "twice"),
        ("stream_lengths_0", [0.5], "shape"),
        ("stream_batches", [0], "out of range"),
        ("stream_rules", [[1e308, 1e308, 0.0, 0.0]], "out of range"),
        ("stream_mixes", [[1.0, -1.0]], "out of range"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(name, value, message):
    form = signed(20, 0, repulsion=0.1)
    flows = ledger_of(form, [(random_pass(form, np.random.default_rng(0)), Mix(0.0, 0.03))]).flows()
    with pytest.raises(ValueError, match=message):
        tree_flows.unpack(form, tree_flows.pack(flows) | {name: np.array(value)}).bound(form, Pool(1))
