"""Local search by simulated annealing.

The maximum is blind to all moves but those at the worst node. For p = inf a smooth stand-in is annealed in its place,
close to the sum of exp(16 dis(v) / span), with a span that shrinks. That alone would sacrifice one hub to its many
neighbours, so the nodes that keep standing in the way of a new record gain weight.
"""

from typing import NamedTuple

import numpy as np

from metricopt.min_max.moves import Energy, new_partition, wander
from metricopt.min_max.signed_graph import SignedGraph
from reductions.arrays import Floats, Ints
from reductions.runtime.run import Run


class Schedule(NamedTuple):
    """Where a run begins. Temperatures are in typical weights, and spans in multiples of the worst disagreement."""

    worst_temperature: float  # for p = inf
    span: float
    sum_temperature: float  # for p = 1 and 2


# No one schedule finds the best basin on every graph.
SCHEDULES = (Schedule(0.005, 8, 0.3), Schedule(0.02, 30, 0.6), Schedule(0.3, 8, 3.0), Schedule(0.005, 16, 0.15))
_END = Schedule(0.0005, 2, 0.05)

_STAGES, _LEAST_STAGE_WORK, _MOST_STAGE_WORK = 600, 10_000, 10_000_000
_SQUARINGS = 4
_PRESSURE_GROWTH, _PRESSURE_DECAY = 1.3, 0.99
_FOCUS_SIZE = 4096
_BETTER = 1 - 1e-6  # a record must fall to this share, so that rounding never counts as progress


class Task(NamedTuple):
    graph: SignedGraph
    p: float
    labels: Ints  # to begin from
    bound: float  # to stop at
    work: float  # in arcs visited
    number: int  # picks the schedule and the random stream


def anneal(task: Task, run: Run) -> Ints:
    """The best labels met."""
    graph, p, labels, bound, work, number = task
    rng, partition = np.random.default_rng([run.options.seed, number]), new_partition(graph, labels)
    disagreement, pressure, unit = partition.disagreement, np.ones(graph.n), _typical_weight(graph)
    begin = np.array(SCHEDULES[number % len(SCHEDULES)])
    stage = int(min(max(work / _STAGES, 5 * graph.n, _LEAST_STAGE_WORK), _MOST_STAGE_WORK))
    best, done = float(np.linalg.norm(disagreement, p)), 0
    while done < work and _BETTER * best > bound and not run.should_stop():
        now = Schedule(*(begin * (_END / begin) ** min(1, (done + stage) / work)))
        record = _BETTER * best if p == np.inf else -np.inf
        if p == np.inf:
            energy, focus, slope = _aim_at_worst(disagreement, pressure, now.span, rng)
            temperature = now.worst_temperature * slope * unit
        else:
            energy, focus = Energy(0.0, 1 / unit, int(p) - 1, pressure), np.arange(graph.n)
            temperature = now.sum_temperature * p * (disagreement.mean() / unit) ** (p - 1)
        done += max(graph.n, wander(graph, partition, energy, focus, float(temperature), record, stage, rng))
        if (value := float(np.linalg.norm(disagreement, p))) < _BETTER * best:
            best, labels = value, partition.label.copy()
        elif p == np.inf:
            pressure **= _PRESSURE_DECAY
            pressure[disagreement >= record] *= _PRESSURE_GROWTH
    return labels


def _typical_weight(graph: SignedGraph) -> float:
    sizes = np.abs(graph.weights[graph.weights != 0])
    return float(np.median(sizes)) if len(sizes) else graph.repulsion


def _aim_at_worst(
    disagreement: Floats, pressure: Floats, relative_span: float, rng: np.random.Generator
) -> tuple[Energy, Ints, float]:
    """The energy, a sample of nodes that favours the worst, and the energy's slope as all disagreements rise."""
    worst, power = float(disagreement.max()), 2**_SQUARINGS
    span = float(relative_span * worst)
    terms = pressure * (1 + (disagreement - worst) / span) ** power
    odds, size = np.cumsum(np.sqrt(terms)), min(_FOCUS_SIZE, 8 * len(terms))
    focus = np.searchsorted(odds[:-1], (np.arange(size) + rng.random()) * (odds[-1] / size))
    return Energy(worst - span, 1 / span, _SQUARINGS, pressure), focus, terms.sum() * power / span
