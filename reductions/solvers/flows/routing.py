"""Flows between all pairs of a connected graph, a batch of sources at a time."""

from functools import partial
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.cut_program import CutProgram
from reductions.kernels.level_cuts import sparsest_prefix
from reductions.kernels.shortest_paths import adjacency, new_search
from reductions.runtime.run import Run
from reductions.solvers.flows.kernels import Network, Routes, Tolls, reroute, route_on_trees

_BATCH_ARCS = 2_000_000  # arcs that a batch searches: some hundredths of a second
_BATCH_ENTRIES = 100_000
_WAVE = 16  # batches whose loads are held at once
_SWEEP_EVERY = 8  # sources


class Survey(NamedTuple):
    """All shortest paths under some lengths."""

    load: Floats | None  # the pairs that cross each edge; None if the run was stopped first
    side: Ints  # the nodes of the sparsest ball that was seen
    routes: list[Routes]
    spans: Floats  # the distance between the ends of each edge


class Router:
    def __init__(self, cut: CutProgram, run: Run) -> None:
        self._n, self._costs, self._run = cut.n, cut.costs, run
        graph, tails = adjacency(cut.n, cut.u, cut.v), np.stack([cut.u, cut.v], axis=1).ravel().astype(np.int32)
        lanes = 2 * graph.edges + (graph.heads == cut.u[graph.edges])
        self._network = Network(graph, tails, np.argsort(lanes).astype(np.int32))
        self._batch = max(1, min(_BATCH_ARCS // len(tails), _BATCH_ENTRIES // cut.n))
        self._surveys = 0

    def survey(self, lengths: Floats, keep: bool = False) -> Survey:
        """Route every pair on a shortest path. With `keep`, return the routes too."""
        self._surveys += 1
        spans = np.empty(2 * len(lengths))
        work = partial(self._survey_batch, lengths[self._network.graph.edges], spans, keep)
        firsts = range(0, self._n, self._batch)
        side: Ints = np.zeros(1, np.int64)
        load, best, kept = np.zeros(len(lengths)), np.inf, []
        for wave in range(0, len(firsts), _WAVE):
            for sparsity, part in self._run.pool.map(work, firsts[wave : wave + _WAVE]):
                if part.load is None:
                    return Survey(None, side, [], spans)
                if sparsity < best:
                    best, side = sparsity, part.side
                load += part.load
                kept += part.routes
        return Survey(load, side, kept, spans[self._network.arcs[::2]])

    def rebalance(self, batches: list[Routes], lengths: Floats, slopes: Floats) -> Floats:
        """Move the flows of `batches` to shorter paths, with lengths that follow the load. Return the new load."""
        # Each pair is served from both ends, with half of its unit from each.
        tolls, search = Tolls(lengths[self._network.graph.edges], slopes / 2), new_search(self._n)
        load = np.zeros(len(lengths))
        for index, old in enumerate(batches):
            if not self._run.should_stop():
                room = len(old.lanes) + self._n * (len(old.starts) - 1)
                new = Routes(old.first, np.zeros_like(old.starts), np.empty(room, np.int32), np.empty(room))
                reroute(self._network, tolls, search, old, new)
                used = new.starts[-1]
                batches[index] = new._replace(lanes=new.lanes[:used].copy(), amounts=new.amounts[:used].copy())
            load += self._load(batches[index])
        return load

    def _load(self, routes: Routes) -> Floats:
        return np.bincount(routes.lanes >> 1, routes.amounts, len(self._costs)) / 2

    def _survey_batch(self, arc_lengths: Floats, spans: Floats, keep: bool, first: int) -> tuple[float, Survey]:
        side: Ints = np.zeros(1, np.int64)
        best = np.inf
        if self._run.should_stop():
            return best, Survey(None, side, [], spans)
        starts = (self._n - 1) * np.arange(min(self._batch, self._n - first) + 1)
        routes = Routes(first, starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
        route_on_trees(self._network, arc_lengths, new_search(self._n), routes, spans)
        for k in range((self._surveys - first) % _SWEEP_EVERY, len(starts) - 1, _SWEEP_EVERY):
            reached = self._network.tails[routes.lanes[starts[k] : starts[k + 1]] ^ 1]
            order = np.concatenate([[first + k], reached], dtype=np.int32)
            sparsity, size = sparsest_prefix(self._network.graph, self._costs, order)
            if sparsity < best:
                best, side = sparsity, order[:size]
        return best, Survey(self._load(routes), side, [routes] if keep else [], spans)
