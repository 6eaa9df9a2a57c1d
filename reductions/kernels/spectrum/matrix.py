"""A symmetric matrix stored on the edges of a graph."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints
from reductions.runtime.jit import inline_kernel, kernel

_STRETCHES = 4  # ranges of edges that a product interleaves


class EdgeMatrix(NamedTuple):
    """`diagonal`, and `values[e]` at both (u[e], v[e]) and (v[e], u[e]). The ends come from `unsigned`."""

    diagonal: Floats
    u: Ints
    v: Ints
    values: Floats

    def sparse(self) -> sp.csr_array:
        n = len(self.diagonal)
        upper = sp.csr_array((self.values, (self.u, self.v)), shape=(n, n))
        return sp.csr_array(upper + upper.T + sp.diags_array(self.diagonal))


def unsigned(nodes: Ints) -> Ints:
    """Node numbers for a kernel: numba tests every signed index for being negative."""
    return nodes.astype(np.uint32)


@inline_kernel
def _add_edge(u: Ints, v: Ints, values: Floats, e: np.uint64, x: Floats, product: Floats) -> None:
    i, j, value = u[e], v[e], values[e]
    product[i] += value * x[j]
    product[j] += value * x[i]


@kernel
def multiply(matrix: EdgeMatrix, x: Floats, product: Floats) -> None:
    """product = matrix @ x."""
    diagonal, u, v, values = matrix
    for i in range(len(x)):
        product[i] = diagonal[i] * x[i]
    # Consecutive edges share an end, so their sums depend on each other. Interleaving lets them run in parallel.
    stretch = len(u) // _STRETCHES
    for first in range(stretch):
        for turn in range(_STRETCHES):
            _add_edge(u, v, values, np.uint64(first + turn * stretch), x, product)
    for e in range(_STRETCHES * stretch, len(u)):
        _add_edge(u, v, values, np.uint64(e), x, product)
