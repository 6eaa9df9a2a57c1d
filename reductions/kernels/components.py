"""Connected components of a list of edges."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from reductions.arrays import Bools, Ints


def components(n: int, u: Ints, v: Ints, kept: Bools | slice = slice(None)) -> Ints:
    """The component of each node under the kept edges, numbered in the order of their first nodes."""
    u, v = u[kept], v[kept]
    links = sp.csr_array((np.ones(len(u), bool), (u, v)), shape=(n, n))
    return connected_components(links, directed=False)[1].astype(np.int64)
