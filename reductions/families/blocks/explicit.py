"""All rows of a block, written out for a stock solver."""

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats
from reductions.families import blocks
from reductions.forms.edge_list import EdgeList
from reductions.forms.metric_program import MetricBlock
from reductions.kernels import chordal

_TURNS = [[0, 1, 2], [0, 2, 1], [1, 2, 0], [1, 0, 2], [2, 0, 1], [2, 1, 0]]  # of a triangle: the last three for arcs


def count_rows(block: MetricBlock, most: float = np.inf) -> int:
    """Their number. For a sparse metric that takes a while, so the count may end anywhere above `most`."""
    if block.edges is None:
        return block.row_count + block.size * _needs_floors(block)
    each = 3 * (1 + block.directed) + block.perimeter
    bounds = block.size * (1 + block.perimeter)
    return each * chordal.count_triangles(block.edges.u, block.edges.v, most / each) + bounds


def explicit_rows(block: MetricBlock) -> tuple[sp.csr_array, Floats]:
    """A and b of all rows A x <= b. For a sparse metric, x goes on with the chords of a chordal completion."""
    if block.edges is None:
        whole = block
        groups = {name: blocks.every_row(block, name) for name in block.families}
    else:
        u, v = block.edges.u, block.edges.v
        nodes = chordal.triangles(u, v)[:, _TURNS[: 3 * (1 + block.directed)]].reshape(-1, 3)
        nodes = nodes if block.directed else np.column_stack([np.sort(nodes[:, :2]), nodes[:, 2]])
        listed = u.astype(np.int64) * block.n + v, v.astype(np.int64) * block.n + u
        chords = np.setdiff1d(nodes[:, 0] * block.n + nodes[:, 1], listed[: 2 - block.directed])
        edges = EdgeList(np.append(u, chords // block.n), np.append(v, chords % block.n), block.directed)
        whole = block._replace(edges=edges)
        groups = {"triangle": nodes}
        if block.perimeter:
            groups["perimeter"] = nodes[::3]
    parts = [blocks.matrix_of(whole, name, nodes, whole.size) for name, nodes in groups.items()]
    if _needs_floors(block):
        parts.append((-sp.eye_array(block.size, whole.size, format="csr"), np.zeros(block.size)))
    if block.perimeter and block.edges is not None:
        parts.append((sp.eye_array(block.size, whole.size, format="csr"), np.ones(block.size)))
    return sp.vstack([rows for rows, _ in parts], "csr"), np.concatenate([limits for _, limits in parts])


def _needs_floors(block: MetricBlock) -> bool:
    """The triangles of a symmetric metric on all pairs imply x >= 0."""
    return block.n < 3 or not block.is_symmetric
