"""The steps of the local search. Its descent is the Leiden algorithm (Traag, Waltman and van Eck 2019), signed."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from metricopt.rounding.moves import Caps, Level, contract, inside_weight, move_nodes, new_scratch, take_better
from reductions.arrays import Floats, Ints, node_sums
from reductions.kernels.components import components
from reductions.kernels.shortest_paths import adjacency
from reductions.runtime.run import Run

_BLOCK = 2048  # nodes that are shuffled among themselves: their data fit in the cache
_MOST_CYCLES = 3  # of the Leiden algorithm in one descent
_MOST_VISITS_PER_NODE = 50  # in one phase of moves


class Scored(NamedTuple):
    """Labels of the must-link groups, the weight inside their clusters, and each group's share of that weight."""

    labels: Ints
    value: float
    shares: Floats


class Leiden:
    """A signed graph with its must-links contracted into `groups`, and its forbidden pairs penalised.

    Pairs that no path of attracting pairs joins are left out. Groups are numbered so that neighbours lie close in
    memory, and visited block by block: on a large graph, cache misses would take most of the time.
    """

    def __init__(self, n: int, u: Ints, v: Ints, weights: Floats, mass: Floats, run: Run, caps: Caps) -> None:
        """With `caps`, there must be no must-links."""
        self.rng = np.random.default_rng(run.options.seed)
        self._component = components(n, u, v, weights > 0)
        self.groups = _in_local_order(components(n, u, v, weights == np.inf), u[weights > 0], v[weights > 0])
        size = int(self.groups.max()) + 1
        kept = (self._component[u] == self._component[v]) & (self.groups[u] != self.groups[v])
        u, v, weights = u[kept], v[kept], weights[kept]
        tails, heads, positive = self.groups[u], self.groups[v], np.maximum(weights, 0.0)
        # A forbidden pair costs more than all that attracts either end, so moving that end out always pays.
        strengths = node_sums(size, tails, heads, positive)
        penalty = 2 * np.maximum(strengths[tails], strengths[heads]) + (positive.max(initial=0.0) or 1.0)
        self._noise = np.where(np.isinf(weights), 0.0, np.abs(weights))
        weights = np.where(np.isinf(weights), -penalty, weights)
        mass = np.where(np.isinf(mass), math.sqrt(penalty.max(initial=0.0)), mass)

        arcs = adjacency(size, tails, heads)
        attraction = (weights + mass[u] * mass[v])[arcs.edges]
        if len(caps.sizes):
            order = np.argsort(self.groups)
            caps = Caps(caps.sizes[order], caps.marks[order], caps.most)
        self._level = Level(
            arcs.starts, arcs.heads, attraction, np.bincount(self.groups, mass).astype(np.float64), caps
        )
        self._run, self._edges, self._scratch = run, arcs.edges, new_scratch(size)
        self.singletons, self._one_scope = np.arange(size, dtype=np.int32), np.zeros(size, np.int32)

    def lift(self, labels: Ints) -> Ints:
        """Labels of the groups from those of the nodes: each cluster is named after its first group."""
        keys = np.empty(len(self.singletons), np.int64)
        keys[self.groups] = labels * np.int64(len(labels)) + self._component
        _, firsts, cluster = np.unique(keys, return_index=True, return_inverse=True)
        return firsts[cluster].astype(np.int32)

    def score(self, labels: Ints) -> Scored:
        shares = np.empty(len(labels))
        return Scored(labels, inside_weight(self._level, labels, shares, self._scratch), shares)

    def better(self, first: Scored, second: Scored) -> Scored:
        """The better of the two in each region where they differ, such as a connected component."""
        labels = first.labels.copy()
        take_better(labels, second.labels, second.shares - first.shares, self._scratch)
        return self.score(labels)

    def descend(self, labels: Ints) -> Scored:
        """Repeat the cycle while it gains, and end where no move of a single node gains."""
        current = self.score(labels)
        for _ in range(_MOST_CYCLES):
            previous, current = current, self.score(self._cycle(self._level, current.labels))
            if math.isclose(current.value, previous.value) or self._run.should_stop():
                break
        return current

    def perturb(self, clustering: Scored) -> Scored:
        """One cycle from the clustering, under weights with random noise."""
        noise = self.rng.random() * self._noise * self.rng.standard_normal(len(self._noise))
        noisy = self._level._replace(attraction=self._level.attraction + noise[self._edges])
        return self.score(self._cycle(noisy, clustering.labels))

    def cross(self, first: Scored, second: Scored) -> Scored:
        """Cluster afresh the sets of nodes that both keep together."""
        shared, sets = np.unique(first.labels * np.int64(len(first.labels)) + second.labels, return_inverse=True)
        level = contract(self._level, sets.astype(np.int32), len(shared), self._scratch)
        return self.descend(self._cycle(level, self.singletons[: len(shared)])[sets])

    def _cycle(self, level: Level, labels: Ints) -> Ints:
        """Move nodes, split the clusters into well-connected parts, move those as wholes, and move nodes again."""
        n = len(labels)
        labels = labels.copy()
        clusters = self._move(level, labels, self._one_scope, _MOST_VISITS_PER_NODE * n)
        if clusters == n:
            return labels
        parts: Ints = self.singletons[:n].copy()
        count = self._move(level, parts, labels, n)
        if count == n:
            parts, count = labels, clusters
        coarse = np.empty(count, np.int32)
        coarse[parts] = labels
        labels = self._cycle(contract(level, parts, count, self._scratch), coarse)[parts]
        self._move(level, labels, self._one_scope, _MOST_VISITS_PER_NODE * n)
        return labels

    def _move(self, level: Level, labels: Ints, scopes: Ints, visits: int) -> int:
        queue = self.singletons[: len(labels)].copy()
        for start in range(0, len(queue), _BLOCK):
            self.rng.shuffle(queue[start : start + _BLOCK])
        return move_nodes(level, labels, scopes, queue, visits, self._scratch)


def _in_local_order(groups: Ints, u: Ints, v: Ints) -> Ints:
    """The same groups, renumbered by the reverse Cuthill-McKee order of the edges between them."""
    size = int(groups.max()) + 1
    if size <= _BLOCK:
        return groups
    links = sp.csr_array((np.ones(len(u), bool), (groups[u], groups[v])), shape=(size, size))
    return np.argsort(reverse_cuthill_mckee(links))[groups]
