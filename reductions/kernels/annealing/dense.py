"""The move of annealing on a square matrix of weights: a point is offered the best of all other labels.

A table holds the weight from every label to every point. So an offer costs the labels in use, and a move costs two
passes over one row of the matrix, which vectorise.
"""

import numpy as np

from reductions.arrays import Floats, Ints
from reductions.kernels.annealing.cooling import Batch, Thresholds
from reductions.runtime.jit import kernel

_VISIT_NANOSECONDS = 12.0  # and one more for each label in use
_MOVE_NANOSECONDS = 30.0
_ENTRY_NANOSECONDS = 1 / 3  # for each entry in the row of a point that moves
_MOVING_SHARE = 0.1  # of the visits end in a move, over a whole chain


class DenseMove:
    """`labels` lie below `most`. A move that changes the weight by no more than `tie` is made, but not counted."""

    def __init__(self, weights: np.ndarray, labels: Ints, most: int, tie: float = 0.0) -> None:
        self.n = len(labels)
        self.labels = labels
        self.sweep_nanoseconds = self.n * (2 * _VISIT_NANOSECONDS + _MOVING_SHARE * _ENTRY_NANOSECONDS * self.n)
        self._weights = weights
        self._links = _links(weights, labels, most)
        self._sizes = np.bincount(labels, minlength=most)
        self._tie = tie

    def sweep(self, thresholds: Thresholds) -> Batch:
        return Batch(*_sweep(self._weights, self.labels, self._links, self._sizes, self._tie, thresholds))


@kernel
def _links(weights: np.ndarray, labels: Ints, most: int) -> Floats:
    """links[c, i] is the weight from point i to the label c."""
    links = np.zeros((most, len(labels)))
    for point, label in enumerate(labels):
        for other in range(len(labels)):
            links[label, other] += weights[point, other]
    return links


@kernel
def _sweep(
    weights: np.ndarray, labels: Ints, links: Floats, sizes: Ints, tie: float, thresholds: Thresholds
) -> tuple[int, float]:
    """Returns the number of moves that were no ties, and the work in nanoseconds."""
    n = len(labels)
    moves = 0
    nanoseconds = 0.0
    first_unused = labels.max() + 1  # all labels from here on are empty, so the first stands for them all
    for sweep in range(len(thresholds.temperatures)):
        temperature = thresholds.temperatures[sweep]
        draws = thresholds.draws[thresholds.offsets[sweep] :]
        for point in range(np.uint64(n)):
            nanoseconds += _VISIT_NANOSECONDS + first_unused
            old = labels[point]
            own_link = links[old, point]
            links[old, point] = -np.inf
            best_link = -np.inf
            for label in range(np.uint64(min(first_unused + 1, len(sizes)))):
                link = links[label, point]
                best_link = link if link > best_link else best_link
            new = -1
            if own_link - best_link < temperature * draws[point]:
                new = 0
                while links[new, point] != best_link:
                    new += 1
            links[old, point] = own_link
            if new < 0 or (sizes[new] == 0 and sizes[old] == 1):
                continue

            nanoseconds += _MOVE_NANOSECONDS + _ENTRY_NANOSECONDS * n
            moves += abs(own_link - best_link) > tie
            labels[point] = new
            sizes[old] -= 1
            sizes[new] += 1
            first_unused = max(first_unused, new + 1)
            while not sizes[first_unused - 1]:
                first_unused -= 1
            source = links[old]
            target = links[new]
            row = weights[point]
            for other in range(n):
                source[other] -= row[other]
            for other in range(n):
                target[other] += row[other]
    return moves, nanoseconds
