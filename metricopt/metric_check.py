"""Tell whether a table of distances is a metric, and where it fails."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from metricopt.distances import Distances, as_distances, as_table
from metricopt.edge_lengths import as_edge_lengths
from metricopt.result import printable
from metricopt.templates.checks import require_flag
from reductions.arrays import Floats, Ints
from reductions.families import blocks
from reductions.runtime.jit import kernel
from reductions.runtime.options import parse_options
from reductions.runtime.threads import Pool

_ROWS_PER_TASK = 16_384
_STOPS_SHOWN = 5  # of a path, in a message


@dataclass(frozen=True)
class MetricCheck:
    """What `check_metric` found. It is true if the table is a metric, and prints as a sentence.

    Attributes:
        is_metric: no inequality fails, no entry is negative and the diagonal is 0.
        count: the number of triangle inequalities that fail, with i < j unless directed. Where only some pairs are
            measured, the number of those that are longer than a path of measured pairs.
        worst: the largest excess among them, or 0.
        triple: the positions (i, j, k) of that inequality, or None. For a path, k is its first stop after i.
        nodes: the names of the points.
    """

    is_metric: bool
    count: int
    worst: float
    triple: tuple[int, int, int] | None
    nodes: Sequence[Hashable] = field(repr=False)
    _faults: tuple[str, ...] = field(repr=False)
    _pairs: int = field(default=0, repr=False)  # that were tested

    def __bool__(self) -> bool:
        return self.is_metric

    def __str__(self) -> str:
        return f"not a metric: {'; '.join(self._faults)}" if self._faults else "a metric"


def check_metric(
    D: Any,
    *,
    directed: bool = False,
    edges_only: bool = False,
    symmetrize: str | None = None,
    tol: float = 1e-12,
    threads: int | None = None,
) -> MetricCheck:
    r"""Test every triangle inequality of a table of distances, and say where it fails.

    An inequality fails if

    .. math:: D_{ij} - D_{ik} - D_{kj} > \text{tol} \cdot |D_{ij}|.

    Distinct points may be at distance 0. `MetricNearness` repairs a table that fails.

    Args:
        D: a square array, a DataFrame with the same names on rows and columns, what `read_matrix` returns, or the
            vector of pairs that SciPy's `pdist` gives. NaN or a masked entry means not measured. Each measured pair is
            then tested against the shortest path of measured pairs.
        directed: D is square, and :math:`D_{ij}` may differ from :math:`D_{ji}`, as travel times do.
        edges_only: D is a graph in any form listed under `Graph`, whose weights are lengths. Its other pairs are
            unknown. The edges of a sparse matrix are its stored entries, a stored 0 too. Those of a dense one are the
            entries that are not 0, or if it holds NaN, those that are not NaN. If `directed`, a row of a table of pairs
            is one arc, and an edge of an undirected graph is two.
        symmetrize: "mean", "max", "min" or "sum" of D and its transpose. Without it or `directed`, they must agree.
            Where one of the two is NaN, the other stands for both. Under "mean" or "min", so does a triangle whose
            mirror image is all 0, with a warning.
        tol: the share of the long side that is taken for rounding. For float32 input it is at least 1e-6, unless it is
            0, which makes the test exact.
        threads: as for `metricopt.solve`.

    Examples:
        >>> import metricopt as mo
        >>> found = mo.check_metric([[0, 1, 5], [1, 0, 1], [5, 1, 0]])
        >>> found.is_metric, found.count, found.worst, found.triple
        (False, 1, 3.0, (0, 2, 1))
    """
    if not (isinstance(tol, Real) and 0 <= tol < 1):
        raise ValueError(f"tol must be a number from 0 to below 1, such as 1e-12; got {tol!r}.")
    options = parse_options({"threads": threads})
    require_flag("directed", directed)
    require_flag("edges_only", edges_only)
    table = (as_edge_lengths if edges_only else as_distances)(D, "D", symmetrize, directed=bool(directed))
    tol = max(tol, table.precision) if tol else 0.0
    table.require_finite("D", "Write NaN for a pair that is not measured.", may_be_nan=True)
    x = np.nan_to_num(table.pairs)
    nodes = table.nodes
    measured = int(np.count_nonzero(~np.isnan(table.pairs)))
    with Pool(options.threads) as pool:
        found = (_test_paths if edges_only or measured < len(x) else _test_triangles)(table, float(tol), pool)
    count = 0
    worst = 0.0
    triple = None
    faults = []
    if found is not None:
        count = found.failing
        worst = found.worst
        triple = (found.path[0], found.path[-1], found.path[1])
        start, *stops, end = (printable(nodes[point]) for point in found.path)
        way = ", ".join(stops[:_STOPS_SHOWN] + ["..."] * (len(stops) > _STOPS_SHOWN))
        faults.append(
            f"{count:,} of {found.tested}; the worst is d({start}, {end}) = {found.length:.8g}, "
            f"which is {worst:.8g} longer than the way over {way}"
        )
    if x.min(initial=0.0) < 0:
        faults.append(f"the entry {table.place(int(x.argmin()))} is negative")
    off_zero = np.flatnonzero(~(np.abs(table.diagonal) <= tol * x.max(initial=0.0)))
    if len(off_zero):
        faults.append(f"the diagonal is {table.diagonal[off_zero[0]]:g}, not 0, at {printable(nodes[off_zero[0]])}")
    return MetricCheck(not faults, count, worst, triple, nodes, tuple(faults), measured)


class _Failures(NamedTuple):
    """How many of what was `tested` fail, and the worst: a pair of this `length` is longer than the `path`."""

    failing: int
    tested: str
    length: float
    worst: float
    path: list[int]


def _test_triangles(table: Distances, tol: float, pool: Pool) -> _Failures | None:
    x, block = table.pairs, table.block
    found = blocks.violated(block, "triangle", x, 0.0, pool)
    if not len(failing := np.flatnonzero(found.excess > tol * np.abs(x[found.long]))):
        return None
    square = as_table(block, x)
    u, v = block.ends(found.long[failing])
    np.fill_diagonal(square, np.inf)  # so that an end is no detour
    columns = square.T.copy() if block.directed else square
    parts = (slice(start, start + _ROWS_PER_TASK) for start in range(0, len(failing), _ROWS_PER_TASK))
    count = sum(pool.map(lambda part: _count_detours(square, columns, u[part], v[part], tol), parts))
    at = failing[np.argmax(found.excess[failing])]
    i, j, k = blocks.nodes_of(block, found, [at])[0][0].tolist()
    tested = f"{block.row_count:,} triangle inequalities fail"
    return _Failures(count, tested, x[found.long[at]], float(found.excess[at]), [i, k, j])


def _test_paths(table: Distances, tol: float, pool: Pool) -> _Failures | None:
    x, block = table.pairs, table.block
    lengths = np.where(np.isnan(x), np.inf, x)
    closed = blocks.closure(block, lengths, pool)
    if not len(failing := np.flatnonzero(x - closed > tol * np.abs(x))):
        return None
    at = failing[np.argmax((x - closed)[failing], keepdims=True)]
    lengths[at] = np.inf
    tested = f"{np.count_nonzero(~np.isnan(x)):,} measured pairs have a shorter detour"
    path = blocks.shortest_path(block, lengths, closed, at).tolist()
    return _Failures(len(failing), tested, x[at[0]], float((x - closed)[at[0]]), path)


@kernel
def _count_detours(square: Floats, columns: Floats, u: Ints, v: Ints, tol: float) -> int:
    """The number of points k, over all given pairs, with d_uv - (d_uk + d_kv) > tol |d_uv|."""
    count = 0
    for pair in range(len(u)):
        from_u, to_v = square[u[pair]], columns[v[pair]]
        direct = from_u[v[pair]]
        margin = tol * abs(direct)
        for k in range(len(square)):
            count += direct - (from_u[k] + to_v[k]) > margin
    return count
