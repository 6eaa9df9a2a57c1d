"""The limits of a `ConstrainedProgram` as rows on the distances of all pairs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, pair_count, pair_ends, pair_index
from reductions.forms.constrained import ConstrainedProgram, pairs_within
from reductions.forms.metric_program import MetricBlock, MetricProgram
from reductions.forms.pair_costs import SideRows
from reductions.runtime.memory import require_memory
from reductions.transforms import paths

_BYTES_PER_PAIR = 400  # peak memory of a solve with these rows
_ROUNDING = 1e-12  # the share by which a limit that is not whole is widened


def expand(program: ConstrainedProgram) -> MetricProgram:
    """The LP on all pairs. Two clusters at most are a cut, whose triangles have a perimeter of at most 2."""
    n, limits = program.signed.n, program.limits
    rows, lower, upper = _rows(program)
    plain = paths.expand(program.signed)
    plain.lower[pair_index(n, *pairs_within(limits.groups))] = 1.0
    blocks = (MetricBlock(0, n, perimeter=limits.parts in (1, 2)),)
    return replace(plain, blocks=blocks, rows=rows, row_lower=lower, row_upper=upper)


def side_rows(program: ConstrainedProgram) -> SideRows:
    """The same rows, for a tree search."""
    rows, lower, upper = _rows(program)
    both = sp.vstack([rows[np.flatnonzero(upper < np.inf)], -rows[np.flatnonzero(lower > -np.inf)]], format="csr")
    limits = np.concatenate([upper[upper < np.inf], -lower[lower > -np.inf]])
    return SideRows(both.indptr, *pair_ends(program.signed.n, both.indices.astype(np.int64)), both.data, limits)


def _rows(program: ConstrainedProgram) -> tuple[sp.csr_array, Floats, Floats]:
    """lower <= rows @ x <= upper."""
    n, (groups, sizes, least, most, parts) = program.signed.n, program.limits
    remedy = "Use solve() without exact=True, with the default backend."
    require_memory(_BYTES_PER_PAIR * pair_count(n), f"the constraints on all pairs of {n:,} nodes", remedy)
    u, v = np.triu_indices(n, 1)
    node, other, pair, total = np.append(u, v), np.append(v, u), np.tile(np.arange(len(u)), 2), sizes.sum()
    found: list[tuple[Any, Any, Any]] = [(sp.csr_array((0, len(u))), np.zeros(0), np.zeros(0))]
    if least or most < math.inf:
        # The sizes of the nodes outside i's cluster. The other clusters can hold only so much.
        outside = min(total - least if least else math.inf, (parts - 1) * most if parts > 1 else math.inf)
        slack = 0.0 if (sizes == np.rint(sizes)).all() else _ROUNDING * total
        ends = np.full(n, total - most - slack), np.full(n, outside + slack)
        found.append((sp.csr_array((sizes[other], (node, pair)), (n, len(u))), *ends))
    if (used := (groups[other] >= 0) & (groups[other] != groups[node])).any():
        _, row, counts = np.unique(node[used] * n + groups[other[used]], return_inverse=True, return_counts=True)
        matrix = sp.csr_array((np.ones(len(row)), (row, pair[used])), (len(counts), len(u)))
        found.append((matrix, counts - 1.0, counts + np.inf))
    if parts:
        # Most pairs are apart when the clusters are even: in number of nodes, or by Cauchy-Schwarz in any weights.
        size, larger = divmod(n, parts)
        spread = [(np.ones(len(u)), float(len(u) - parts * pair_count(size) - larger * size))]
        if np.isfinite(mass := program.signed.repulsion).all() and np.ptp(mass) > 0:
            mass = mass / mass.mean()
            spread.append((mass[u] * mass[v], (1 - 1 / parts + _ROUNDING) * mass.sum() ** 2 / 2))
        found += [(sp.csr_array(row[None]), np.array([-np.inf]), np.array([limit])) for row, limit in spread]
    matrices, lower, upper = zip(*found)
    rows = sp.vstack(matrices, format="csr")
    rows.eliminate_zeros()
    return rows, np.concatenate(lower), np.concatenate(upper)
