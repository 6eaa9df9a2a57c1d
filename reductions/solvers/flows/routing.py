"""Flows between all pairs of a connected graph, a batch of sources at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.forms.cut_program import CutProgram
from reductions.forms.rows import FamilyRows
from reductions.kernels.level_cuts import sparsest_prefix
from reductions.kernels.shortest_paths import adjacency, new_search
from reductions.runtime.run import Run
from reductions.runtime.schedules import Task, in_order
from reductions.runtime.threads import Pool
from reductions.solvers.flows.kernels import (
    LoadedLengths,
    Network,
    Routes,
    blend,
    edge_loads,
    find_trees,
    reroute,
    route_on_trees,
)

_BATCH_ARCS = 2_000_000  # arcs that a batch searches: some hundredths of a second
_BATCH_ENTRIES = 100_000  # entries in a batch's routes, at most
_BATCHES_AT_ONCE = 16  # batches whose loads are held at once
_AHEAD_FROM = 8  # batches from which each is so small a share of the flow that its trees may be found in advance
_SEARCH_PARTS = 4  # of the search for those trees
_SWEEP_EVERY = 8  # one source in this many is searched for a sparse ball


class ShortestFlow(NamedTuple):
    """All shortest paths under some lengths."""

    load: Floats | None  # the pairs that cross each edge; None if the run was stopped first
    side: Ints  # the nodes of the sparsest ball that was seen
    routes: list[Routes]
    spans: Floats  # the distance between the ends of each edge


class Router:
    def __init__(self, cut: CutProgram, run: Run) -> None:
        self._n = cut.n
        self._costs = cut.costs
        self._run = run
        graph = adjacency(cut.n, cut.u, cut.v)
        tails = np.stack([cut.u, cut.v], axis=1).ravel().astype(np.int32)
        darts = 2 * graph.edges + (graph.heads == cut.u[graph.edges])
        self._network = Network(graph, tails, np.argsort(darts).astype(np.int32))
        self._batch = max(1, min(_BATCH_ARCS // len(tails), _BATCH_ENTRIES // cut.n))
        self._calls = 0

    def route_shortest(self, lengths: Floats, keep: bool = False) -> ShortestFlow:
        """Route every pair on a shortest path. With `keep`, return the routes too."""
        self._calls += 1
        spans = np.empty(2 * len(lengths))
        work = partial(self._route_batch, lengths[self._network.graph.edges], spans, keep)
        firsts = range(0, self._n, self._batch)
        side: Ints = np.zeros(1, np.int64)
        load = np.zeros(len(lengths))
        best = np.inf
        kept = []
        for group in range(0, len(firsts), _BATCHES_AT_ONCE):
            for sparsity, part in self._run.pool.map(work, firsts[group : group + _BATCHES_AT_ONCE]):
                if part.load is None:
                    return ShortestFlow(None, side, [], spans)
                if sparsity < best:
                    best, side = sparsity, part.side
                load += part.load
                kept += part.routes
        return ShortestFlow(load, side, kept, spans[self._network.arcs[::2]])

    def rebalance(self, batches: list[Routes], lengths: Floats, slopes: Floats) -> Floats:
        """Move the flows of `batches` to shorter paths, with lengths that follow the load. Return the new load."""
        # Each pair is served from both ends, with half of its unit from each.
        loaded = LoadedLengths(lengths[self._network.graph.edges], slopes / 2)
        search = new_search(self._n)
        load = np.zeros(len(lengths))
        none = np.empty((0, self._n - 1), np.int32)
        trees: dict[int, Ints] = {}
        seen: dict[int, Floats] = {}

        def look(index: int) -> None:
            seen[index] = loaded.arc_lengths.copy()
            trees[index] = np.empty((len(batches[index].starts) - 1, self._n - 1), np.int32)

        def find(index: int, part: int) -> None:
            start, stop = (len(trees[index]) * end // _SEARCH_PARTS for end in (part, part + 1))
            if not self._run.should_stop():
                first = batches[index].first + start
                own = trees[index][start:stop]
                find_trees(self._network, seen[index], new_search(self._n), first, own)

        def move(index: int) -> None:
            old = batches[index]
            found = trees.pop(index, none)
            _ = seen.pop(index, None)
            if not self._run.should_stop():
                room = len(old.darts) + self._n * (len(old.starts) - 1)
                new = Routes(old.first, np.zeros_like(old.starts), np.empty(room, np.int32), np.empty(room))
                reroute(self._network, loaded, search, found, old, new)
                batches[index] = _trimmed(new)
            np.add(load, edge_loads(batches[index], len(lengths)), out=load)

        # Flows move in turn, since each changes the lengths. Meanwhile, other threads find the next batch's trees.
        tasks: list[Task] = []
        for index in range(len(batches)):
            later = [(index + 1, part) for part in range(_SEARCH_PARTS)]
            is_ahead = _AHEAD_FROM <= len(batches) > index + 1
            tasks += [(partial(look, index + 1), ["lengths", *later])] if is_ahead else []
            tasks.append((partial(move, index), ["lengths", *((index, part) for part in range(_SEARCH_PARTS))]))
            tasks += [(partial(find, *name), [name]) for name in later if is_ahead]
        in_order(self._run.pool if len(batches) >= _AHEAD_FROM else Pool(1), tasks)
        return load

    def mixed(self, flows: Sequence[Sequence[Routes]], shares: Sequence[float]) -> list[Routes]:
        """The sum of some flows, each times its share."""
        amounts = np.zeros(len(self._network.tails))
        mixture = []
        for total, *others in zip(*flows):
            weight = float(shares[0])
            for other, share in zip(others, shares[1:]):
                room = len(total.darts) + len(other.darts) + 1
                out = Routes(total.first, np.zeros_like(total.starts), np.empty(room, np.int32), np.empty(room))
                blend(total, weight, other, float(share), amounts, out)
                total = out._replace(darts=out.darts[: out.starts[-1]])
                weight = 1.0
            mixture.append(_trimmed(total) if others else total)
        return mixture

    def as_rows(self, flow: Sequence[Routes], rate: float) -> Iterator[FamilyRows]:
        """The flow times `rate`. What reaches b from s over the edge (a, b) multiplies  x_sb <= x_sa + x_ab."""
        ends = self._network.tails.reshape(-1, 2)
        steps = np.stack([np.zeros(ends.size, np.int32), ends[:, ::-1].ravel(), ends.ravel()], axis=1)
        for routes in flow:
            nodes = steps.take(routes.darts, axis=0)
            nodes[:, 0] = np.repeat(routes.first + np.arange(len(routes.starts) - 1), np.diff(routes.starts))
            yield FamilyRows("triangle", nodes, routes.amounts * (rate / 2))

    def _route_batch(self, arc_lengths: Floats, spans: Floats, keep: bool, first: int) -> tuple[float, ShortestFlow]:
        side: Ints = np.zeros(1, np.int64)
        best = np.inf
        if self._run.should_stop():
            return best, ShortestFlow(None, side, [], spans)
        starts = (self._n - 1) * np.arange(min(self._batch, self._n - first) + 1)
        routes = Routes(first, starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
        route_on_trees(self._network, arc_lengths, new_search(self._n), routes, spans)
        for k in range((self._calls - first) % _SWEEP_EVERY, len(starts) - 1, _SWEEP_EVERY):
            reached = self._network.tails[routes.darts[starts[k] : starts[k + 1]] ^ 1]
            order = np.concatenate([[first + k], reached], dtype=np.int32)
            sparsity, size = sparsest_prefix(self._network.graph, self._costs, order)
            if sparsity < best:
                best = sparsity
                side = order[:size]
        return best, ShortestFlow(edge_loads(routes, len(self._costs)), side, [routes] if keep else [], spans)


def _trimmed(routes: Routes) -> Routes:
    used = routes.starts[-1]
    return routes._replace(darts=routes.darts[:used].copy(), amounts=routes.amounts[:used].copy())
