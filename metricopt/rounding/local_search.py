"""Improve a clustering of a signed graph.

A small population of clusterings, each at the end of a descent, is recombined by contracting what two of them agree
on (Biedermann, Henzinger, Schulz and Schuster 2018), and perturbed by noise on the weights (Charon and Hudry 2006).
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from metricopt.rounding.descent import Leiden, Scored
from metricopt.rounding.monitor import Monitor
from metricopt.rounding.moves import NO_CAPS, Caps
from reductions.arrays import Floats, Ints
from reductions.kernels.components import components
from reductions.runtime.run import Run

_WORK = 3e6  # arcs visited, which sets the number of children: no clock is involved
_SECONDS_PER_ARC = 2e-7  # in one child
_FEWEST_CHILDREN = 6  # made even beyond that work
_MOST_CHILDREN = 300  # the limit on any graph
_CHILDREN_PER_NODE = 6  # at most, which limits the search on a small graph
_PATIENCE = 0.4  # the search ends when this share of the work has brought no gain
_PERTURBED_SHARE = 0.5  # of the children have a perturbed copy of one parent as the other


def improve(
    n: int,
    u: Ints,
    v: Ints,
    weights: Floats,
    labels: Ints,
    run: Run,
    *,
    repulsion: Floats | None = None,
    effort: float = 1.0,
    other_starts: Iterable[Ints] = (),
    is_optimal: Callable[[Ints], bool] = lambda labels: False,
    caps: Caps = NO_CAPS,
    monitor: Monitor | None = None,
) -> Ints:
    """Labels with no more disagreement than `labels` or any of `other_starts`, under the weights of a `SignedProgram`.

    Infinite weights hold in the answer even if no start meets them, provided that they can. One descent is made
    even when the run has been stopped. `effort` scales the search beyond it, which `is_optimal` ends early.
    `caps` hold in the answer if they do in every start.
    """
    if not (weights > 0).any():
        return np.arange(n)
    descent = Leiden(n, u, v, weights, np.zeros(n) if repulsion is None else repulsion, run, caps)

    monitor = monitor or Monitor()

    def is_done(clustering: Scored) -> bool:
        monitor.report(lambda: clustering.labels[descent.groups])
        return is_optimal(clustering.labels[descent.groups])

    best = descent.score(descent.lift(labels))
    for other in other_starts:
        best = descent.better(best, descent.score(descent.lift(other)))
        if is_done(best):
            break
    size = len(descent.singletons)
    affordable = effort * max(_WORK / (size + len(u)), _FEWEST_CHILDREN)
    children = round(min(affordable, effort * min(_CHILDREN_PER_NODE * size, _MOST_CHILDREN)))
    monitor.work += _SECONDS_PER_ARC * (children + 1) * (size + len(u))
    best = _evolve(descent, best, children, _PATIENCE * affordable, is_done, run)
    return connected_clusters(u, v, weights, best.labels[descent.groups])


def connected_clusters(u: Ints, v: Ints, weights: Floats, labels: Ints) -> Ints:
    """Split each cluster into the parts that positive weights hold together, which adds no disagreement."""
    return components(len(labels), u, v, (weights > 0) & (labels[u] == labels[v]))


def _evolve(
    descent: Leiden, start: Scored, children: int, patience: float, is_done: Callable[[Scored], bool], run: Run
) -> Scored:
    best = descent.descend(start.labels)
    population, record, last_gain = [best], -math.inf, 0
    population_size = round(math.sqrt(children))
    for generation in range(children):
        if not math.isclose(best.value, record, rel_tol=1e-12):
            record, last_gain = best.value, generation
            if is_done(best):
                return best
        if run.should_stop():
            return best
        if generation - last_gain > patience:
            break
        if len(population) < population_size:
            child = descent.descend(descent.singletons)
            population.append(child)
        else:
            index, other = descent.rng.choice(population_size, 2, replace=population_size < 2)
            parent, mate = population[index], population[other]
            if descent.rng.random() < _PERTURBED_SHARE or math.isclose(parent.value, mate.value):
                mate = descent.perturb(parent)
            child = population[index] = descent.better(parent, descent.cross(parent, mate))
        best = descent.better(best, child)
    return descent.descend(best.labels) if children else best
