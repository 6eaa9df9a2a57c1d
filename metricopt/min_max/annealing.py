"""Local search by simulated annealing.

The maximum changes only with moves at the worst node. So for p = inf a smooth surrogate is annealed, close to the sum
of exp(16 dis(v) / span), with a span that shrinks. That alone would favour a hub's many neighbours over the hub, so
the nodes that keep preventing a new best value gain weight.
"""

from typing import NamedTuple

import numpy as np

from metricopt.min_max.moves import Energy, metropolis, new_partition
from metricopt.min_max.signed_graph import SignedGraph
from reductions.arrays import Floats, Ints
from reductions.check.tolerances import UNDERFLOW
from reductions.runtime.run import Run


class Schedule(NamedTuple):
    """Where a run begins. Temperatures are in typical weights, and spans in multiples of the worst disagreement."""

    worst_temperature: float  # for p = inf
    span: float
    sum_temperature: float  # for p = 1 and 2


# No one schedule finds the best basin on every graph.
SCHEDULES = (Schedule(0.005, 8, 0.3), Schedule(0.02, 30, 0.6), Schedule(0.3, 8, 3.0), Schedule(0.005, 16, 0.15))
_END = Schedule(0.0005, 2, 0.05)  # where every run ends

_STAGES = 600  # steps of the cooling schedule
_LEAST_STAGE_WORK = 10_000  # arcs visited at one temperature, at least
_MOST_STAGE_WORK = 10_000_000  # and at most, so that a run can be stopped
_SQUARINGS = 4  # the surrogate's exponent is 2 to this power
_WEIGHT_GROWTH = 1.3  # the factor on the weight of a worst node, after a stage without a new best value
_WEIGHT_DECAY = 0.99  # the power by which all weights then return towards 1
_FOCUS_SIZE = 4096  # nodes sampled to propose moves around, at most
_BETTER = 1 - 1e-6  # a record must fall to this share, so that rounding never counts as progress


class AnnealingTask(NamedTuple):
    graph: SignedGraph
    p: float
    labels: Ints  # to begin from
    bound: float  # to stop at
    work: float  # in arcs visited
    number: int  # picks the schedule and the random stream


def anneal(task: AnnealingTask, run: Run) -> Ints:
    """The best labels met."""
    graph, p, labels, bound, work, number = task
    rng = np.random.default_rng([run.options.seed, number])
    partition = new_partition(graph, labels)
    disagreement = partition.disagreement
    node_weights = np.ones(graph.n)
    unit = _typical_weight(graph)
    begin = np.array(SCHEDULES[number % len(SCHEDULES)])
    stage = int(min(max(work / _STAGES, 5 * graph.n, _LEAST_STAGE_WORK), _MOST_STAGE_WORK))
    best = float(np.linalg.norm(disagreement, p))
    done = 0
    while done < work and _BETTER * best > max(bound, UNDERFLOW) and not run.should_stop():
        now = Schedule(*(begin * (_END / begin) ** min(1, (done + stage) / work)))
        record = _BETTER * best if p == np.inf else -np.inf
        if p == np.inf:
            energy, focus, slope = _soft_maximum(disagreement, node_weights, now.span, rng)
            temperature = now.worst_temperature * slope * unit
        else:
            energy = Energy(0.0, 1 / unit, int(p) - 1, node_weights)
            focus = np.arange(graph.n)
            temperature = now.sum_temperature * p * (disagreement.mean() / unit) ** (p - 1)
        done += max(graph.n, metropolis(graph, partition, energy, focus, float(temperature), record, stage, rng))
        if (value := float(np.linalg.norm(disagreement, p))) < _BETTER * best:
            best = value
            labels = partition.label.copy()
        elif p == np.inf:
            node_weights **= _WEIGHT_DECAY
            node_weights[disagreement >= record] *= _WEIGHT_GROWTH
    return labels


def _typical_weight(graph: SignedGraph) -> float:
    sizes = np.abs(graph.weights[graph.weights != 0])
    return float(np.median(sizes)) if len(sizes) else graph.repulsion


def _soft_maximum(
    disagreement: Floats, node_weights: Floats, relative_span: float, rng: np.random.Generator
) -> tuple[Energy, Ints, float]:
    """The energy, a sample of nodes that favours the worst, and the energy's slope as all disagreements rise."""
    worst = float(disagreement.max())
    power = 2**_SQUARINGS
    span = float(relative_span * worst)
    terms = node_weights * (1 + (disagreement - worst) / span) ** power
    cumulative = np.cumsum(np.sqrt(terms))
    size = min(_FOCUS_SIZE, 8 * len(terms))
    focus = np.searchsorted(cumulative[:-1], (np.arange(size) + rng.random()) * (cumulative[-1] / size))
    return Energy(worst - span, 1 / span, _SQUARINGS, node_weights), focus, terms.sum() * power / span
