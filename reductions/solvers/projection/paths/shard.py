"""The pieces that one process holds, worked on by its threads."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.families.short_paths.records import Aim
from reductions.families.short_paths.separator import PathSeparator
from reductions.forms.rows import FamilyRows
from reductions.kernels.lanes import LANES
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.clock import CLOCK
from reductions.runtime.threads import Pool
from reductions.solvers.projection.paths import kernels
from reductions.solvers.projection.paths.piece import Piece, Reply
from reductions.solvers.projection.paths.upper_bound import Costs, path_costs
from reductions.solvers.projection.paths.variables import Steps

_TWO_PIECES = 5000  # pairs from which there are two pieces; their number doubles with each factor of 4 from here
_MOST_PIECES = 64
_PAIRS_PER_POINT = 16  # that count for a point which repels all others
_RUNS_PER_PIECE = 4  # of neighbouring sources, dealt out in turns so that the pieces come out even
_WORTH_THREADS = 30_000  # members of rows


def dealt(separator: PathSeparator, shards: int = 1) -> list[list[Ints]]:
    """The sources of each piece of each shard. They follow from the problem, and never from the threads."""
    sources, pairs = separator.sources, separator.owned
    size = len(pairs.listed.heads) + _PAIRS_PER_POINT * np.count_nonzero(pairs.repulsion)
    wanted = min(2 ** max(math.floor(math.log(4 * size / _TWO_PIECES + 1e-9, 4)), 0), _MOST_PIECES)
    count = shards * -(-wanted // shards)
    runs = np.arange(len(sources)) // LANES * (count * _RUNS_PER_PIECE) // max(-(-len(sources) // LANES), 1)
    piece = np.minimum(runs % (2 * count), 2 * count - 1 - runs % (2 * count))
    return [[sources[piece == index] for index in range(shard, count, shards)] for shard in range(shards)]


class Shard:
    """Vectors on the edges come and go whole. `losses` is for shards on other machines."""

    losses = 0

    def __init__(
        self, separator: PathSeparator, sources: Sequence[Ints], pool: Pool, should_stop: Callable[[], bool]
    ) -> None:
        self._separator = separator
        self._pool = pool
        self._should_stop = should_stop
        self.pieces = [Piece(own, separator.costs) for own in sources]

    def call(self, name: str, *arguments: Any, into: Floats | None = None) -> Reply:
        """The sum of what a method of `Piece` replies on each piece. Its values on the edges are added `into` zeros."""
        pieces = self._largest_first()
        is_small = sum(piece.size for piece in pieces) < _WORTH_THREADS
        replies = (map if is_small else self._pool.map)(lambda piece: getattr(piece, name)(*arguments), pieces)
        return self._sum(pieces, list(replies), into)

    def search(self, lengths: Floats, aim: Aim, steps: Steps, seconds: float) -> Reply:
        """Renew the rows. The reply is that of `Piece.claim`, with the work and the number of new rows."""
        separator = self._separator
        should_stop = self._within(seconds)
        query = separator.query(lengths, aim)

        def renew(piece: Piece) -> Reply:
            wanted = piece.wanted(lengths, 1 - aim.default)
            ranks = np.arange(len(piece.sources))
            found, work = separator.violated(query, piece.sources, wanted, ranks, should_stop)
            claims, sizes = piece.admit(found, steps)
            return Reply(claims, np.append(sizes, [work, len(found.v)]))

        pieces = self._largest_first()
        return self._sum(pieces, self._pool.map(renew, pieces))

    def costs(self, lengths: Floats, seconds: float, share: tuple[int, int] = (0, 1)) -> Costs | None:
        separator = self._separator
        point = PathMetric(separator.n, separator.u, separator.v, lengths, 1.0)
        return path_costs(separator.owned, point, self._pool, self._within(seconds), share)

    def proof(self) -> tuple[FamilyRows, ...]:
        """Return the rows of the best bound. The pieces are given up first, which makes room for them."""
        ends = self._separator.u, self._separator.v
        kept = [piece.proof for piece in self.pieces]
        self.pieces = []
        groups = self._pool.map(lambda paths: paths.as_nodes(*ends), kept)
        return tuple(rows for own in groups for rows in own)

    def _within(self, seconds: float) -> Callable[[], bool]:
        deadline = CLOCK.now() + seconds
        return lambda: self._should_stop() or CLOCK.now() > deadline

    def _largest_first(self) -> list[Piece]:
        return sorted(self.pieces, key=lambda piece: -piece.size)

    def _sum(self, pieces: list[Piece], replies: list[Reply], into: Floats | None = None) -> Reply:
        numbers = sum(reply.numbers for reply in replies)
        if replies[0].on_edges is None:
            return Reply(None, numbers)
        total = np.zeros(len(self._separator.costs)) if into is None else into
        for piece, reply in zip(pieces, replies):
            kernels.add_at(total, piece.edges, reply.on_edges)
        return Reply(total, numbers)
