"""Prepare a search, and run it in calls that are short enough to be stopped."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.families.short_paths import contracted, plain
from reductions.families.short_paths.records import HOP_BITS, Aim, Query, Scratch, ShortPaths
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.balls import LANES, NOISES, Balls, WholeGraph, near_order, new_balls, whole_graph
from reductions.kernels.pair_table import PairTable, owned, table
from reductions.runtime.jit import kernel
from reductions.runtime.spares import Spares
from reductions.runtime.threads import Pool

_FINE_PENALTY = 1e-5  # below this, labels have 64 bits
# Where many paths tie, all sources would take the same one, and it would take a search to find each next one.
_NOISE = 0.3  # the most that a source adds to an edge at random, as a share of the penalty
_JOINS_BELOW = 0.3  # of the penalty: the length of an edge that may be contracted
_HOPS_PER_CLASS = 3.0  # that are charged for an edge between classes
_WORTH_CONTRACTING = 0.5  # the most classes for each point
_FIRST_ROOM = 1 << 14  # rows from one call of a kernel
_MOST_TASKS = 64
_LEAST_BATCHES = 8  # that are worth a task


class Search(NamedTuple):
    """A query, and the scratch space that its tasks share. A task then costs only the part of the graph it touches."""

    query: Query
    spares: Spares[tuple[Balls, Scratch]]


def _new_scratch(n: int, query: Query) -> tuple[Balls, Scratch]:
    scratch = Scratch(
        least=np.full(n, query.aim.default),
        weights=np.full(n, np.nan),
        places=np.full(n, -1, np.int32),
        ends=np.empty(n + 1, np.uint32),
        lengths=np.empty(n + 1),
    )
    return new_balls(query.graph, query.noise), scratch


class PathSeparator:
    """In `order`, neighbours are close. `sources` are those of its points that own a repelling pair."""

    def __init__(self, signed: SignedProgram) -> None:
        attracting = signed.weights > 0
        self.n = signed.n
        self.u = signed.u[attracting]
        self.v = signed.v[attracting]
        self.costs = signed.weights[attracting]
        self.owned = owned(signed.u, signed.v, signed.weights, signed.repulsion)
        self._other_end, graph = (self.u ^ self.v).astype(np.uint32), self._graph()
        self.order = near_order(graph.starts, graph.heads, self.costs[graph.edges])
        self.sources: Ints = self.order[self.owned.searched[self.order]]

    def _graph(self) -> WholeGraph:
        return whole_graph(self.n, self.u, self.v, np.zeros(len(self.u), np.int32), 2**30)

    @cached_property
    def _is_within_block(self) -> Bools:
        graph = self._graph()
        labels = contracted.blocks(graph, self.costs[graph.edges])
        return labels[self.u] == labels[self.v]

    def query(self, lengths: Floats, aim: Aim) -> Search:
        kind: Any
        kind, radius = (np.int64, 2**58) if aim.penalty < _FINE_PENALTY else (np.int32, 2**29)
        n = self.n
        u = self.u
        v = self.v
        classes = None
        rng = np.random.default_rng(aim.seed)
        if aim.may_contract and not self.owned.repulsion.any():
            joins = self._is_within_block & (lengths < _JOINS_BELOW * aim.penalty)
            found = contracted.contracted(n, u, v, lengths, joins, rng)
            if (count := int(found.of.max()) + 1) <= _WORTH_CONTRACTING * n:
                n = count
                u = found.of[u]
                v = found.of[v]
                classes = found
                aim = aim._replace(penalty=_HOPS_PER_CLASS * aim.penalty)

        units: Ints = np.empty(len(lengths), kind)
        noise = np.empty(NOISES, units.dtype)
        _in_units(lengths, aim.penalty, 1, radius, units)
        _in_units(_NOISE * aim.penalty * rng.random(NOISES), 0.0, 0, radius, noise)
        query = Query(aim, whole_graph(n, u, v, units, radius), noise, classes)
        return Search(query, Spares(partial(_new_scratch, self.n, query)))

    def violated(
        self, search: Search, sources: Ints, wanted: PairTable, ranks: Ints, should_stop: Callable[[], bool]
    ) -> tuple[ShortPaths, float]:
        """The paths from sources[ranks] that are shorter than `wanted` says, and the nanoseconds of work.

        `wanted` is filed by rank. A stop leaves the remaining sources out.
        """
        query = search.query
        search_from = plain.search
        if query.classes is not None:
            search_from = contracted.search
            ranks = ranks[np.argsort(query.classes.of[sources[ranks]], kind="stable")]
        found = []
        work = 0.0
        out = ShortPaths.empty(_FIRST_ROOM, 4 * _FIRST_ROOM + self.n)
        while len(ranks) and not should_stop():
            with search.spares.borrowed() as (balls, scratch):
                given = query, self.owned, self._other_end, sources, wanted
                done, rows, members, spent, is_full = search_from(*given, ranks, balls, scratch, out)
            found.append(ShortPaths._make(part[: members if part is out.members else rows].copy() for part in out))
            ranks = ranks[done:]
            work += spent
            if is_full:
                out = ShortPaths.empty(2 * len(out.v), 2 * len(out.members))
        return ShortPaths.joined(found), work

    def everywhere(
        self, search: Search, u: Ints, v: Ints, limits: Floats, pool: Pool, should_stop: Callable[[], bool]
    ) -> tuple[ShortPaths, float]:
        """`violated` from all points in their `order`, with `limits` as the wanted lengths of the pairs u < v."""
        wanted = table(self.n, np.argsort(self.order)[u], v, limits)
        answers = pool.map(lambda ranks: self.violated(search, self.order, wanted, ranks, should_stop), _tasks(self.n))
        return ShortPaths.joined([found for found, _ in answers]), sum(work for _, work in answers)


@kernel
def _in_units(lengths: Floats, added: float, hops: int, radius: int, out: Ints) -> None:
    for at in range(len(lengths)):
        out[at] = int(min(lengths[at] + added, 1.0) * (radius >> HOP_BITS) + 0.5) << HOP_BITS | hops


def _tasks(sources: int) -> list[Ints]:
    """Runs of ranks, in whole batches."""
    step = LANES * max(-(-sources // (_MOST_TASKS * LANES)), _LEAST_BATCHES)
    return [np.arange(first, min(first + step, sources)) for first in range(0, sources, step)]
