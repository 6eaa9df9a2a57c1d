"""Round an LP that picks among candidate clusters, by the greedy rule for set packing."""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.runtime.jit import kernel


def picked_clusters(rows: sp.csr_array, gains: Floats, shares: Floats) -> Ints:
    """A label for each row of an LP over clusters: take those that still fit, from the largest share down."""
    used = np.flatnonzero(shares > 0)
    columns = rows[:, used[np.lexsort((-gains[used], -shares[used]))]].tocsc()
    return _take_in_order(columns.indptr, columns.indices, rows.shape[0])


@kernel
def _take_in_order(starts: Ints, members: Ints, n: int) -> Ints:
    labels = np.arange(n)
    is_taken = np.zeros(n, np.bool_)
    for cluster in range(len(starts) - 1):
        nodes = members[starts[cluster] : starts[cluster + 1]]
        is_free = True
        for node in nodes:
            is_free &= not is_taken[node]
        if is_free:
            for node in nodes:
                labels[node] = nodes[0]
                is_taken[node] = True
    return labels
