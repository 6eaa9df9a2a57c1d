"""Where the search for a set begins: scores for the nodes, and the neighbourhood of the seeds."""

import numpy as np
from scipy.sparse import csgraph

from reductions.arrays import Bools, Floats, Ints
from reductions.forms.ratio_program import RatioProgram
from reductions.runtime.run import Run
from reductions.solvers.ratio.set_connect import growth, node_costs, skeleton

_WALK_STEPS = 20  # of personalised PageRank
_RESTART = 0.1  # its probability of a return to the sources


def nearest_first(program: RatioProgram, sources: Bools, run: Run) -> Ints:
    """All nodes, by personalised PageRank per degree; beyond the reach of its few steps, by hops."""
    graph = program.graph
    degrees = _degrees(program)
    scores = restart = _RESTART * sources.astype(np.float64)
    for _ in range(_WALK_STEPS):
        if run.should_stop():
            break
        scores = restart + (1 - _RESTART) * (graph @ scores) / degrees
    hops = np.zeros(program.n)
    if not scores.all() and not run.should_stop():
        hops = csgraph.dijkstra(graph, indices=np.flatnonzero(sources), unweighted=True, min_only=True)
    return np.lexsort((hops, -scores, ~sources))


def smooth_noise(program: RatioProgram, steps: int, rng: np.random.Generator, run: Run) -> Floats:
    """Random scores after some steps of a lazy walk. Sets of low conductance keep extreme scores."""
    graph = program.graph
    degrees = _degrees(program)
    scores = rng.standard_normal(program.n) / np.sqrt(degrees)
    for _ in range(steps):
        if run.should_stop():
            break
        scores = (scores + graph @ scores / degrees) / 2
    return scores


def ranking(order: Ints) -> Floats:
    """Scores in (0, 1] that put the nodes in this order, and fall off fast."""
    scores = np.empty(len(order))
    scores[order] = 1 / np.arange(1.0, len(order) + 1)
    return scores


def surroundings(program: RatioProgram, kept: Bools, count: int, run: Run) -> Bools:
    """The seeds, the nodes in `kept`, and the nodes nearest to the seeds, up to `count` in all."""
    core = kept | (skeleton(program, program.seeds, node_costs(program)) if program.connected else program.seeds)
    members = core.copy()
    members[growth(program, core, nearest_first(program, program.seeds, run))[:count]] = True
    return members


def _degrees(program: RatioProgram) -> Floats:
    degrees = program.graph.sum(axis=1)
    return np.where(degrees > 0, degrees, degrees.max() or 1.0)
