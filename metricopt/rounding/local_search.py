"""Improve a clustering of a signed graph.

A small population of clusterings, each at the end of a descent, is recombined by contracting what two of them agree
on (Biedermann, Henzinger, Schulz and Schuster 2018), and shaken by noise on the weights (Charon and Hudry 2006).
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from metricopt.rounding.descent import Descent, Weighed
from reductions.arrays import Floats, Ints
from reductions.kernels.components import components
from reductions.runtime.run import Run

# The search breeds as many children as fit in _WORK arcs, within these limits. No clock is involved.
_WORK = 3e6
_FEWEST_CHILDREN = 6
_MOST_CHILDREN = 300
_CHILDREN_PER_NODE = 6
_PATIENCE = 0.4  # the search ends when this share of the work has brought no gain
_SHAKEN_SHARE = 0.5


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
    rivals: Iterable[Ints] = (),
    is_optimal: Callable[[Ints], bool] = lambda labels: False,
) -> Ints:
    """Labels with no more disagreement than `labels` or any of `rivals`, under the weights of a `SignedProgram`.

    Infinite weights hold in the answer even if no start meets them, provided that they can. One descent is made
    even when the run has been stopped. `effort` scales the search beyond it, which `is_optimal` ends early.
    """
    if not (weights > 0).any():
        return np.arange(n)
    descent = Descent(n, u, v, weights, np.zeros(n) if repulsion is None else repulsion, run)

    def is_done(clustering: Weighed) -> bool:
        return is_optimal(clustering.labels[descent.groups])

    best = descent.weigh(descent.lift(labels))
    for rival in rivals:
        best = descent.better(best, descent.weigh(descent.lift(rival)))
        if is_done(best):
            break
    size = len(descent.singletons)
    affordable = effort * max(_WORK / (size + len(u)), _FEWEST_CHILDREN)
    children = round(min(affordable, effort * min(_CHILDREN_PER_NODE * size, _MOST_CHILDREN)))
    best = _evolve(descent, best, children, _PATIENCE * affordable, is_done, run)
    return connected_clusters(u, v, weights, best.labels[descent.groups])


def connected_clusters(u: Ints, v: Ints, weights: Floats, labels: Ints) -> Ints:
    """Split each cluster into the parts that positive weights hold together, which adds no disagreement."""
    return components(len(labels), u, v, (weights > 0) & (labels[u] == labels[v]))


def _evolve(
    descent: Descent, start: Weighed, children: int, patience: float, is_done: Callable[[Weighed], bool], run: Run
) -> Weighed:
    best = descent.descend(start.labels)
    population, record, last_gain = [best], -math.inf, 0
    founders = round(math.sqrt(children))
    for born in range(children):
        if not math.isclose(best.value, record, rel_tol=1e-12):
            record, last_gain = best.value, born
            if is_done(best):
                return best
        if run.should_stop():
            return best
        if born - last_gain > patience:
            break
        if len(population) < founders:
            child = descent.descend(descent.singletons)
            population.append(child)
        else:
            index, other = descent.rng.choice(founders, 2, replace=founders < 2)
            parent, mate = population[index], population[other]
            if descent.rng.random() < _SHAKEN_SHARE or math.isclose(parent.value, mate.value):
                mate = descent.shake(parent)
            child = population[index] = descent.better(parent, descent.cross(parent, mate))
        best = descent.better(best, child)
    return descent.descend(best.labels) if children else best
