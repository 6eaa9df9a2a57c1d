"""Tell whether a table of distances is a metric, and where it fails."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from metricopt.distances import as_distances
from metricopt.result import printable
from reductions.arrays import Floats, Ints, pair_ends, to_square
from reductions.kernels.triangles.scan import violated_triangles
from reductions.runtime.jit import kernel
from reductions.runtime.options import parse_options
from reductions.runtime.threads import Pool

_ROWS_PER_TASK = 16_384


@dataclass(frozen=True)
class MetricCheck:
    """What `check_metric` found. It is true if the table is a metric.

    Attributes:
        is_metric: no triangle inequality fails, no entry is negative and the diagonal is 0.
        count: the number of inequalities D[i, j] <= D[i, k] + D[k, j], with i < j, that fail.
        worst: the largest D[i, j] - D[i, k] - D[k, j] among them, or 0.
        triple: the positions (i, j, k) of that inequality, or None.
        nodes: the names of the points.
    """

    is_metric: bool
    count: int
    worst: float
    triple: tuple[int, int, int] | None
    nodes: Sequence[Hashable] = field(repr=False)
    _faults: tuple[str, ...] = field(repr=False)

    def __bool__(self) -> bool:
        return self.is_metric

    def __str__(self) -> str:
        return f"not a metric: {'; '.join(self._faults)}" if self._faults else "a metric"


def check_metric(
    D: Any, *, symmetrize: str | None = None, tol: float = 1e-12, threads: int | None = None
) -> MetricCheck:
    """Test every triangle inequality of a table of distances. Distinct points may be at distance 0.

    Args:
        D: a symmetric matrix or DataFrame, or the vector of its pairs in the order of scipy's `pdist`.
        symmetrize: "mean", "max", "min" or "sum" of D and its transpose. Without it they must agree.
        tol: an excess up to this share of the long side is taken for rounding. For float32 input it is at least 1e-6,
            unless it is 0, which makes the test exact.
        threads: all cores by default.

    Example:
        >>> found = check_metric([[0, 1, 5], [1, 0, 1], [5, 1, 0]])
        >>> found.is_metric, found.count, found.worst, found.triple
        (False, 1, 3.0, (0, 2, 1))
    """
    if not (isinstance(tol, Real) and 0 <= tol < 1):
        raise ValueError(f"tol must be a number from 0 to below 1, such as 1e-12; got {tol!r}.")
    options = parse_options({"threads": threads})
    table = as_distances(D, "D", symmetrize)
    tol = max(tol, table.precision) if tol else 0.0
    table.require_finite("D", "Fill them in first: MetricNearness does so for pairs of weight 0.")
    x, nodes, n = table.pairs, table.nodes, len(table.diagonal)
    count, worst, triple, faults = 0, 0.0, None, []
    with Pool(options.threads) as pool:
        found = violated_triangles(x, n, 0.0, pool)
        failing = np.flatnonzero(found.excess > tol * np.abs(x[found.long]))
        if len(failing):
            count = _count(x, n, found.long[failing], float(tol), pool)
            at = failing[np.argmax(found.excess[failing])]
            (i, a), (j, b) = (ends.tolist() for ends in pair_ends(n, np.array([found.long[at], found.left[at]])))
            worst, triple = float(found.excess[at]), (i, j, a + b - i)
            start, end, apex = (printable(nodes[point]) for point in triple)
            faults.append(
                f"{count:,} of {n * (n - 1) * (n - 2) // 2:,} triangle inequalities fail; the worst is d({start}, "
                f"{end}) = {x[found.long[at]]:.8g}, which is {worst:.8g} longer than the way over {apex}"
            )
    if x.min(initial=0.0) < 0:
        faults.append(f"the entry {table.place(int(x.argmin()))} is negative")
    off_zero = np.flatnonzero(~(np.abs(table.diagonal) <= tol * x.max(initial=0.0)))
    if len(off_zero):
        faults.append(f"the diagonal is {table.diagonal[off_zero[0]]:g}, not 0, at {printable(nodes[off_zero[0]])}")
    return MetricCheck(not faults, count, worst, triple, nodes, tuple(faults))


def _count(x: Floats, n: int, pairs: Ints, tol: float, pool: Pool) -> int:
    square, (u, v) = to_square(x, n), pair_ends(n, pairs)
    np.fill_diagonal(square, np.inf)  # so that an end is no detour
    parts = (slice(start, start + _ROWS_PER_TASK) for start in range(0, len(pairs), _ROWS_PER_TASK))
    return sum(pool.map(lambda part: _count_detours(square, u[part], v[part], tol), parts))


@kernel
def _count_detours(square: Floats, u: Ints, v: Ints, tol: float) -> int:
    """The number of points k, over all given pairs, with d_uv - (d_uk + d_kv) > tol |d_uv|."""
    count = 0
    for pair in range(len(u)):
        from_u, from_v = square[u[pair]], square[v[pair]]
        direct = from_u[v[pair]]
        margin = tol * abs(direct)
        for k in range(len(square)):
            count += direct - (from_u[k] + from_v[k]) > margin
    return count
