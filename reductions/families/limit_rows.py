"""Limits on what a cluster may hold, as rows on the distances of all pairs."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, pair_count
from reductions.forms.constrained import Limits
from reductions.forms.ragged import SparseRows
from reductions.runtime.memory import require_memory

_BYTES_PER_PAIR = 400  # peak memory of a solve with these rows
_WIDENING = 1e-12  # the share by which a limit that is not whole is loosened, so that rounding cuts off no answer


class RangedRows(NamedTuple):
    """The rows  lower <= matrix @ x <= upper."""

    matrix: sp.csr_array
    lower: Floats
    upper: Floats

    def one_sided(self) -> SparseRows:
        """Return the rows with an upper limit, and then those with a lower one, negated."""
        above = np.flatnonzero(self.upper < np.inf)
        below = np.flatnonzero(self.lower > -np.inf)
        matrix = sp.vstack([self.matrix[above], -self.matrix[below]], format="csr")
        return SparseRows.of(matrix, np.concatenate([self.upper[above], -self.lower[below]]))


def limit_rows(limits: Limits, mass: Floats) -> RangedRows:
    """Return rows that every clustering within the limits meets. `mass` is the repulsion of each node."""
    n = len(limits.sizes)
    remedy = "Use solve() without exact=True, with the default backend."
    require_memory(_BYTES_PER_PAIR * pair_count(n), f"the constraints on all pairs of {n:,} nodes", remedy)
    parts = [RangedRows(sp.csr_array((0, pair_count(n))), np.zeros(0), np.zeros(0))]
    if limits.least or limits.most < math.inf:
        parts.append(_size_rows(limits))
    if (limits.groups >= 0).any():
        parts.append(_group_rows(limits))
    if limits.parts:
        parts.append(_count_rows(limits.parts, mass))
    matrices, lower, upper = zip(*parts)
    matrix = sp.vstack(matrices, format="csr")
    matrix.eliminate_zeros()
    return RangedRows(matrix, np.concatenate(lower), np.concatenate(upper))


def most_parts(limits: Limits) -> int:
    """Return the most clusters that the limits allow, or 0 if every node may be alone."""
    n = len(limits.sizes)
    by_size = math.floor(limits.sizes.sum() / limits.least * (1 + _WIDENING)) if limits.least else n
    most = min(limits.parts or n, by_size)
    return most if most < n else 0


def _ends(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each pair twice, once from each end: that end, the other one, and the position of the pair."""
    u, v = np.triu_indices(n, 1)
    return np.append(u, v), np.append(v, u), np.tile(np.arange(len(u)), 2)


def _size_rows(limits: Limits) -> RangedRows:
    """Return, for each node, the sum of the sizes outside its cluster. The other clusters can hold only so much."""
    sizes = limits.sizes
    n = len(sizes)
    node, other, pair = _ends(n)
    total = sizes.sum()
    most_outside = total - limits.least if limits.least else math.inf
    if limits.parts > 1:
        most_outside = min(most_outside, (limits.parts - 1) * limits.most)
    slack = 0.0 if (sizes == np.rint(sizes)).all() else _WIDENING * total
    matrix = sp.csr_array((sizes[other], (node, pair)), (n, pair_count(n)))
    return RangedRows(matrix, np.full(n, total - limits.most - slack), np.full(n, most_outside + slack))


def _group_rows(limits: Limits) -> RangedRows:
    """Return, for each node and each other group, that the node is apart from all of the group but one."""
    groups = limits.groups
    n = len(groups)
    node, other, pair = _ends(n)
    used = (groups[other] >= 0) & (groups[other] != groups[node])
    _, row, counts = np.unique(node[used] * n + groups[other[used]], return_inverse=True, return_counts=True)
    matrix = sp.csr_array((np.ones(len(row)), (row, pair[used])), (len(counts), pair_count(n)))
    return RangedRows(matrix, counts - np.ones(1), np.full(len(counts), np.inf))


def _count_rows(parts: int, mass: Floats) -> RangedRows:
    """Return that most pairs are apart when the clusters are even: in nodes, or by Cauchy-Schwarz in any weights."""
    n = len(mass)
    size, larger = divmod(n, parts)
    rows = [np.ones(pair_count(n))]
    upper = [float(pair_count(n) - parts * pair_count(size) - larger * size)]
    if np.isfinite(mass).all() and np.ptp(mass) > 0:
        u, v = np.triu_indices(n, 1)
        mass = mass / mass.mean()
        rows.append(mass[u] * mass[v])
        upper.append((1 - 1 / parts + _WIDENING) * mass.sum() ** 2 / 2)
    return RangedRows(sp.csr_array(np.array(rows)), np.full(len(rows), -np.inf), np.array(upper))
