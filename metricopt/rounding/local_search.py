"""Find a clustering of a signed graph with little disagreement, which is one with much weight inside its clusters.

A first descent gives an answer at once. Each round then makes three more descents: a greedy one and a random one from
single nodes, and one from a shaken copy of the best clustering. It contracts the core groups, the sets of nodes that
all four clusterings keep together (Ovelgönne and Geyer-Schulz 2013). The contracted graph is small, and holds just the
decisions that are in doubt. The same search runs on it, and its answer is polished on the whole graph. No round makes
the best clustering worse.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from metricopt.rounding.connected import connected_clusters
from metricopt.rounding.descent import Descent
from metricopt.rounding.levels import Caps, Level, labels_of_groups
from metricopt.rounding.monitor import Monitor
from metricopt.rounding.search_graph import SearchGraph
from reductions.arrays import Floats, Ints
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.run import Run


@dataclass(frozen=True)
class Budget:
    """How long a search goes on at an effort of 1. A round takes about 50 passes, and a step about 4 ns."""

    passes: float  # over the graph
    least_steps: float  # which a small graph may take, however many passes that is
    idle_rounds: float  # in a row without a gain, which end the search


QUICK = Budget(passes=100, least_steps=1.2e7, idle_rounds=8)  # less than 10 Leiden passes
THOROUGH = Budget(passes=80, least_steps=1e8, idle_rounds=100)  # beside a relaxation


@dataclass(frozen=True)
class _Tuning:
    seconds_per_step: float = 4e-9
    assured_passes: int = 25  # of the first descent are made even on a stopped run, which is nearly always all of it,
    assured_pass_steps: int = 3_000_000  # unless a pass takes more steps than this, as it does on a million pairs
    core_share: float = 0.7  # the work on the core groups, beside that of finding them; 0.5 to 1 do equally well
    least_idle_rounds: float = 5.0  # A tiny graph has few clusterings worth trying, so it gets only these,
    steps_per_idle_round: float = 30.0  # and one more for so many steps of a pass.
    final_passes: int = 4  # at most, over all single nodes; the second seldom finds a move
    largest_core: float = 0.8  # core groups for each node, above which a search on them is no cheaper


_TUNING = _Tuning()


def improve(
    n: int,
    u: Ints,
    v: Ints,
    weights: Floats,
    labels: Ints | None,
    run: Run,
    *,
    repulsion: Floats | None = None,
    effort: float = 1.0,
    budget: Budget = THOROUGH,
    other_starts: Iterable[Ints] = (),
    is_optimal: Callable[[Ints], bool] | None = None,
    caps: Caps | None = None,
    monitor: Monitor | None = None,
) -> Ints:
    """Labels with no more disagreement than `labels` or any of `other_starts`, under the weights of a `SignedProgram`.

    Each cluster is connected, and they are numbered in the order of their first nodes.

    Args:
        n, u, v, weights, repulsion: as in a `SignedProgram`. Infinite weights hold in the answer even if no start meets
            them, provided that they can.
        labels, other_starts: clusterings to start from. Without any, it starts from single nodes.
        run: gives the seed, and stops the search. Even a stopped run gets the first descent, unless the graph is large.
        effort, budget: the search beyond the first descent takes `effort` times the budget.
        is_optimal: ends the search at labels for which it is true.
        caps: hold in the answer if they do in every start.
        monitor: is told of each better answer, and of the work.
    """
    if not (weights > 0).any():
        return np.arange(n)
    monitor = monitor or Monitor()
    graph = SearchGraph(SignedProgram(n, u, v, weights, np.zeros(n) if repulsion is None else repulsion), run, caps)
    level = graph.level
    descent = Descent(level.n, run, graph.has_forbidden_pairs)

    def is_proven(clusters: Ints) -> bool:
        return is_optimal is not None and is_optimal(graph.node_labels(clusters))

    start = None if labels is None else graph.lift(labels)
    for other in map(graph.lift, other_starts):
        start = other if start is None else descent.better(level, start, other)
        if is_proven(start):
            break
    steps_before = descent.steps
    if level.steps <= _TUNING.assured_pass_steps:
        descent.steps_assured = steps_before + _TUNING.assured_passes * level.steps
    best = descent.greedy(level) if start is None else descent.cycle(level, start)
    descent.steps_assured = 0

    last_step = steps_before + effort * max(budget.passes * level.steps, budget.least_steps)
    worth_trying = _TUNING.least_idle_rounds + level.steps / _TUNING.steps_per_idle_round
    patience = effort * min(budget.idle_rounds, worth_trying)
    record = -math.inf
    idle_rounds = 0
    while True:
        value = float(descent.shares(level, best).sum())
        if value > record and not math.isclose(value, record, rel_tol=1e-12):
            record = value
            idle_rounds = 0
            monitor.report(partial(graph.node_labels, best))
            if is_proven(best):
                break
        else:
            idle_rounds += 1
        if descent.steps >= last_step or idle_rounds >= patience or descent.should_stop():
            break
        best = _one_round(descent, level, best, last_step)
    # A move changes the masses of two clusters, and so the choices of nodes that are no neighbours and were not woken.
    for _ in range(_TUNING.final_passes):
        if descent.should_stop() or not descent.settle(level, best):
            break
        monitor.report(partial(graph.node_labels, best))
    monitor.work += _TUNING.seconds_per_step * descent.steps
    return connected_clusters(u, v, weights, graph.node_labels(best))


def _one_round(descent: Descent, level: Level, best: Ints, last_step: float) -> Ints:
    """Labels no worse than `best`, from a search on the core groups that it shares with three new descents."""
    first_step = descent.steps
    partners = descent.greedy(level), descent.fresh(level), descent.shaken(level, best)
    if descent.should_stop():
        return best
    groups = best
    for partner in partners:
        groups, count = descent.overlay(groups, partner)
    core = descent.contract(level, groups, count)
    core_best = labels_of_groups(best, groups, count)
    for partner in partners:
        core_best = descent.better(core, core_best, labels_of_groups(partner, groups, count))

    if count < _TUNING.largest_core * level.n:
        last_step = min(last_step, descent.steps + _TUNING.core_share * (descent.steps - first_step))
        core_best = descent.cycle(core, core_best)
        while descent.steps < last_step and not descent.should_stop():
            core_best = _one_round(descent, core, core_best, last_step)
    return descent.cycle(level, core_best.take(groups))
