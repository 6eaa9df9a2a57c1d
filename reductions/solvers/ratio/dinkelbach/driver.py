"""Minimise R / S without constraints, where R is a positive volume and S is a volume less a cut.

For any flow within the edges' weights, S(C) is at most the sum over C of each node's load: its share of the volume
less its outflow. So the best ratio of R to the load, which one sort finds, is a lower bound. A maximum flow from the
nodes loaded above the best known ratio to those below it either closes the gap or leaves a better set behind.
"""

import math
from collections.abc import Callable

import numpy as np

from reductions.arrays import Bools, Floats
from reductions.forms.ratio_program import Candidate, RatioProgram, best_of
from reductions.forms.set_terms import Terms, decreasing
from reductions.kernels.shortest_paths import Adjacency, adjacency
from reductions.runtime.run import Run
from reductions.solvers.ratio.dinkelbach import flow

_MARGIN = 1e-13  # Aiming this far past the best ratio keeps rounding error from being left over as excess.
_ROUNDING = 1e-11  # a relative gap that rounding explains


def applies(program: RatioProgram) -> bool:
    """Whether the ratio, its constraints aside, is of this kind."""
    numerator, denominator = program.functions[:2]
    is_volume = numerator.is_modular and numerator.constant >= 0 and bool((numerator.linear > 0).all())
    return is_volume and not denominator.parts and bool((denominator.weights <= 0).all())


def solve(program: RatioProgram, run: Run, report: Callable[[int, float], None]) -> tuple[Candidate, float]:
    """The best set without the constraints and connectivity, and a lower bound. `report` gets each step's bound."""
    program = RatioProgram(program.functions[:2], program.seeds)
    free = ~program.seeds
    numerator, denominator = program.without_seeds.functions
    graph = adjacency(denominator.n, denominator.u, denominator.v)
    flows = np.zeros(len(denominator.u))
    loads = denominator.linear
    scores = np.zeros(program.n)
    scores[free] = loads / numerator.linear
    best = program.threshold(scores)
    lower = 0.0
    steps = 0
    improved = True
    while True:
        lower = max(lower, _bound(numerator, Terms(loads, denominator.constant), not free.all()))
        if lower >= best.ratio * (1 - _ROUNDING):
            return best, best.ratio
        report(int(steps > 0), lower)
        if not improved or run.should_stop():
            return best, lower
        excess = loads - (1 + _MARGIN) / best.ratio * numerator.linear
        members = program.seeds.copy()
        members[free] = _source_side(graph, -denominator.weights, flows, excess, run)
        loads = denominator.linear - denominator.outflow(flows)
        steps = steps + 1
        previous = best
        best = best_of([best, program.candidate(members)]) if members.any() else best
        improved = best is not previous


def _bound(numerator: Terms, loads: Terms, may_be_empty: bool) -> float:
    """The least ratio of two modular functions: a prefix by load per weight has it, or else a single node."""
    order = decreasing(loads.linear / numerator.linear)
    shortest = 0 if may_be_empty else 1
    above = np.concatenate([loads.chain(order)[shortest:], loads.constant + loads.linear])
    below = np.concatenate([numerator.chain(order)[shortest:], numerator.constant + numerator.linear])
    most = float((above / below).max())
    return 1 / most if most > 0 else math.inf


def _source_side(graph: Adjacency, capacities: Floats, flows: Floats, excess: Floats, run: Run) -> Bools:
    """Add to `flows` until no excess can reach a sink, and return the nodes that reach none."""
    n = len(excess)
    heights, order = np.empty(n, np.int64), np.empty(n, np.int64)
    while True:
        farthest_first = order[: flow.label(graph, capacities, flows, excess, heights, order)][::-1]
        active = farthest_first[excess[farthest_first] > 0]
        if not len(active) or run.should_stop():
            return heights == n
        order[: len(active)] = active
        flow.discharge(graph, capacities, flows, excess, heights, order, len(active))
