"""The move of annealing on a sparse graph with few labels: a node is offered one other label, each in turn.

A table holds the weight from every node to every label. So an offer costs two reads, and only a move costs the arcs.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.annealing.cooling import Batch, Thresholds
from reductions.runtime.jit import kernel

_VISIT_NANOSECONDS = 1.5
_MOVE_NANOSECONDS = 20.0  # mostly two mispredicted branches
_ARC_NANOSECONDS = 1.0  # for each arc of a node that moves
_MOVING_SHARE = 0.1  # of the visits end in a move, over a whole chain


def sweep_nanoseconds(n: int, arcs: int) -> float:
    """The work of a typical sweep on a graph of this size."""
    return _VISIT_NANOSECONDS * n + _MOVING_SHARE * (_MOVE_NANOSECONDS * n + _ARC_NANOSECONDS * arcs)


class SparseMove:
    """`labels` lie below k. Node i owns the arcs starts[i]:starts[i + 1] of `heads` and `weights`."""

    def __init__(self, starts: Ints, heads: Ints, weights: Floats, labels: Ints, k: int) -> None:
        self.n = len(labels)
        self.labels = labels.astype(np.uint32)
        self.sweep_nanoseconds = sweep_nanoseconds(self.n, len(heads))
        self._arcs = starts.astype(np.uint64), heads.astype(np.uint32), weights
        rows = np.repeat(np.arange(0, self.n * k, k), np.diff(starts))
        links = np.bincount(rows + labels[heads], weights, self.n * k)
        self._links = links.astype(np.float64, copy=False).reshape(self.n, k)

    def sweep(self, thresholds: Thresholds) -> Batch:
        moves, arcs = _sweep(*self._arcs, self.labels, self._links, thresholds)
        visits = self.n * len(thresholds.temperatures)
        return Batch(moves, _VISIT_NANOSECONDS * visits + _MOVE_NANOSECONDS * moves + _ARC_NANOSECONDS * arcs)


@kernel
def _sweep(
    starts: Ints, heads: Ints, weights: Floats, labels: Ints, links: Floats, thresholds: Thresholds
) -> tuple[int, int]:
    """Returns the number of moves, and of the arcs of the nodes that moved.

    links[i, c] is the weight from node i to the label c. Any k - 1 sweeps in a row offer each node every other label.
    """
    n, k = links.shape
    moves = 0
    arcs = 0
    for sweep in range(len(thresholds.temperatures)):
        temperature = thresholds.temperatures[sweep]
        draws = thresholds.draws[thresholds.offsets[sweep] :]
        shift = (thresholds.first_sweep + sweep) % (k - 1)
        for node in range(np.uint64(n)):
            shift = shift + 1 if shift + 1 < k else 1
            old = labels[node]
            new = np.uint32(old + shift if old + shift < k else old + shift - k)
            if links[node, old] - links[node, new] < temperature * draws[node]:
                labels[node] = new
                moves += 1
                for arc in range(starts[node], starts[np.uint32(node) + 1]):
                    links[heads[arc], old] -= weights[arc]
                    links[heads[arc], new] += weights[arc]
                    arcs += 1
    return moves, arcs
