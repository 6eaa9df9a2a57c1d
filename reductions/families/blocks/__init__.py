"""What can be done with a block of any kind. There is a file for each kind, and `x` is always the block's own part.

Each file has `shortened`, `violated` and `nodes_of`. A kind on all pairs has `with_sides` too, and one on the edges of
a graph has `on_all_pairs`.
"""

import importlib
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from reductions.arrays import Floats, Ints, pairs_of
from reductions.families import family
from reductions.forms.family import AppliedFamily
from reductions.forms.metric_block import PERIMETER, MetricBlock
from reductions.forms.ragged import NodeLists
from reductions.kernels.triangles.closure import REPEATED_UP_TO, without_rounding
from reductions.runtime.threads import Pool


def kind_of(block: MetricBlock) -> Any:
    if block.edges is not None:
        name = "cut" if block.perimeter else "sparse"
    else:
        name = "ordering" if block.ordering else "dense"
    return importlib.import_module(f"{__name__}.{name}")


def has_triples(block: MetricBlock) -> bool:
    """Whether all its rows have three sides, which is when every pair has a variable."""
    return block.edges is None


def longest(block: MetricBlock) -> float:
    """The length that no distance can exceed, whatever the bounds of its variables are."""
    is_cut = block.perimeter and (block.n >= 3 or block.edges is not None)
    return PERIMETER / 2 if is_cut else np.inf


def within_perimeters(block: MetricBlock, x: Floats, pool: Pool) -> Floats:
    """x, scaled down until its perimeter rows hold, if it has any. A closure keeps them so."""
    if "perimeter" not in block.families:
        return x
    return x * (PERIMETER / (PERIMETER + violated(block, "perimeter", x, 0.0, pool).worst))


def closure(block: MetricBlock, x: Floats, pool: Pool) -> Floats:
    """The largest metric below max(x, 0), up to the rounding of its sums. For other kinds, a feasible point near x."""
    return kind_of(block).shortened(block, x, pool)


def exact_closure(block: MetricBlock, x: Floats, pool: Pool) -> Floats:
    """The closure, such that its triangle or path inequalities hold in float64 with no tolerance at all."""
    close = partial(kind_of(block).shortened, block, pool=pool, is_exact=True)
    return without_rounding(x, close, may_repeat=block.search_work <= REPEATED_UP_TO**3)


def rounded(block: MetricBlock, x: Floats) -> Floats | None:
    """A whole point near x that is feasible, for a kind whose closure loses much; None for the others."""
    kind = kind_of(block)
    return kind.rounded(block, x) if hasattr(kind, "rounded") else None


def shortest_path(block: MetricBlock, lengths: Floats, closed: Floats, pair: Ints) -> Ints:
    """The nodes along a shortest path between the ends of `pair`. `closed` is the closure of the lengths."""
    from scipy.sparse.csgraph import dijkstra

    u, v = block.ends(pair)
    if block.edges is None:  # only the points that lie on such a path matter
        others = np.setdiff1d(np.arange(block.n), [u, v])
        detours = closed[block.columns(u, others)] + closed[block.columns(others, v)]
        points = np.sort(np.concatenate([u, v, others[detours <= closed[pair] * (1 + 1e-9)]]))
        tails, heads = pairs_of(len(points), block.directed)
        lengths = lengths[block.columns(points[tails], points[heads])]
    else:
        points, ends = np.unique(np.concatenate([block.edges.u, block.edges.v]), return_inverse=True)
        tails, heads = ends.reshape(2, -1)
    graph = sp.csr_array(
        (np.maximum(lengths, 0.0), (tails.astype(np.int32), heads.astype(np.int32))), (len(points),) * 2
    )
    source, target = np.searchsorted(points, [u[0], v[0]])
    before = dijkstra(graph, block.directed, source, return_predecessors=True)[1]
    path = [target]
    while path[-1] != source:
        path.append(before[path[-1]])
    return points[path[::-1]]


def violated(block: MetricBlock, name: str, x: Floats, threshold: float, pool: Pool, **search: Any) -> Any:
    """Rows of a family that x exceeds by more than `threshold`: for each pair, its worst.

    They have a `long` side and an `excess` each. `search` holds keywords of `violated_triangles`.
    """
    return kind_of(block).violated(block, name, x, threshold, pool, **search)


def worst_excess(block: MetricBlock, x: Floats, pool: Pool, threshold: float = 0.0) -> float:
    """The most by which any row is violated, or `threshold` if that is larger."""
    return max([threshold, *(violated(block, name, x, threshold, pool).worst for name in block.families)])


def nodes_of(block: MetricBlock, found: Any, chosen: Any = slice(None)) -> list[Ints]:
    """The nodes of the `chosen` rows among those that `violated` found, as one array for each width."""
    return kind_of(block).nodes_of(block, found, np.arange(len(found.long))[chosen])


def every_row(block: MetricBlock, name: str) -> Ints:
    """The nodes of each row of a dense block, once."""
    nodes = kind_of(block).with_sides(block, name, np.arange(block.size))
    return nodes[nodes[:, 1] < nodes[:, 2]] if name == "perimeter" else nodes


def matrix_of(block: MetricBlock, name: str, nodes: Ints, size: int) -> tuple[sp.csr_array, Floats]:
    """A and b of the rows A x <= b with these nodes, on all `size` variables of a program."""
    rows = AppliedFamily(family(name), block).matrix(NodeLists.of_table(nodes))
    return rows.as_csr(size), rows.limits
