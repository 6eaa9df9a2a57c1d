import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import floyd_warshall
from scipy.spatial.distance import pdist, squareform

from reductions.arrays import pair_ends, pair_index, pairs_of
from reductions.families import family
from reductions.forms.metric_block import MetricBlock
from reductions.kernels.triangles import FEW_POINTS
from reductions.kernels.triangles.closure import metric_closure, shortest_paths
from reductions.kernels.triangles.grid import CLOSED_FROM
from reductions.kernels.triangles.scan import violated_triangles
from reductions.kernels.triangles.simd import TILE
from reductions.runtime.threads import Pool

SIZES = (3, 7, FEW_POINTS, FEW_POINTS + 1, TILE, TILE + 1, 4 * TILE + 5)


def excesses(x):
    """For each pair, its distance less its shortest detour."""
    D = squareform(x) + np.diag(np.full(len(squareform(x)), np.inf))
    return x - np.array([(row + D).min(axis=1) for row in D])[np.triu_indices(len(D), 1)]


def lengths(n, scale=1.0):
    return scale * (0.01 + np.random.default_rng(n).random(n * (n - 1) // 2))


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize(("threshold", "scale"), [(0.0, 1.0), (0.05, 1e-30), (0.05, 1e40)])
def test_scan_finds_the_worst_row_of_every_violated_pair(n, threshold, scale):
    x = lengths(n, scale)
    with Pool(2) as pool:
        found = violated_triangles(x, n, threshold * scale, pool)
    expected = excesses(x)
    assert found.long.tolist() == np.flatnonzero(expected > threshold * scale).tolist()
    assert found.excess == pytest.approx(expected[found.long], abs=1e-6 * scale)
    for sides in found.sides:
        assert len(set(np.concatenate(pair_ends(n, np.array(sides))))) == 3


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("perimeter", [False, True])
def test_fixed_point_takes_negative_entries_and_any_limit(perimeter, scale):
    n = 2 * TILE + 9
    x, threshold = scale * np.clip(np.random.default_rng(0).normal(size=n * (n - 1) // 2), -1, 1), 1e-6 * scale
    found = family("perimeter" if perimeter else "triangle").violated(MetricBlock(0, n), x, threshold, Pool(1))
    assert found.excess.max(initial=0) == pytest.approx(max(3 * scale - 2 * perimeter, 0))
    assert perimeter or found.long.tolist() == np.flatnonzero(excesses(x) > threshold).tolist()


def test_scan_that_may_end_early_returns_violated_rows_and_still_finds_a_lone_one():
    n = 4 * TILE + 5
    x = lengths(n)
    found = violated_triangles(x, n, 0.05, Pool(1), enough=0.1)
    assert found.excess == pytest.approx(x[found.long] - x[found.sides[:, 1:]].sum(axis=1))
    assert 0.1 * len(x) < len(found.long) < np.count_nonzero(excesses(x) > 0.05) and found.excess.min() > 0.05
    x, lone = np.ones(len(x)), [pair_index(n, 0, 70), pair_index(n, 0, n - 1), pair_index(n, 70, n - 1)]
    x[lone] = 1.2, 0.5, 0.5
    for salt in range(5):
        assert np.ravel(violated_triangles(x, n, 0.05, Pool(1), enough=0.1, salt=salt).sides).tolist() == lone


def test_scan_sees_a_violation_below_the_resolution_of_its_fixed_point():
    n = 3 * TILE
    x = pdist(np.arange(n)[:, None])
    assert violated_triangles(x, n, 0.0, Pool(1)).worst == 0
    x[pair_index(n, 0, n - 1)] += 1e-11
    assert violated_triangles(x, n, 0.0, Pool(1)).worst == pytest.approx(1e-11, rel=0.01)


@pytest.mark.parametrize("n", [20, TILE + 1])
def test_perimeter_scan_finds_the_longest_triangle(n):
    D = squareform(lengths(n))
    longest = (D[:, :, None] + D[:, None, :] + D[None, :, :]).max()
    assert family("perimeter").violated(MetricBlock(0, n), lengths(n), 0.0, Pool(1)).worst == pytest.approx(longest - 2)


@pytest.mark.parametrize("n", SIZES)
def test_closure_is_the_shortest_path_metric_to_the_last_digit(n):
    with Pool(2) as pool:
        closed = metric_closure(lengths(n), n, pool)
    assert closed == pytest.approx(floyd_warshall(squareform(lengths(n)))[np.triu_indices(n, 1)], rel=1e-12)
    assert excesses(closed).max() <= 0


@pytest.mark.parametrize("directed", [False, True])
def test_lengths_on_the_grid_are_closed_and_scanned_exactly(directed):
    n, rng = CLOSED_FROM + 3, np.random.default_rng(0)
    D = rng.integers(1, 2**28, (n, n)) * 2.0**-40
    D, (u, v) = D if directed else np.minimum(D, D.T), pairs_of(n, directed)
    with Pool(2) as pool:
        closed = shortest_paths(D[u, v], n, pool, directed)
        assert np.array_equal(closed, floyd_warshall(sp.csr_array(D))[u, v])
        assert violated_triangles(closed, n, 0.0, pool, directed=directed).worst == 0
        at = np.flatnonzero(closed < D[u, v])[-1]
        for excess in (2.0**-40, 2.0**-60):  # on the grid, and off it
            found = violated_triangles(closed + excess * (np.arange(len(u)) == at), n, 0.0, pool, directed=directed)
            assert (found.long.tolist(), found.worst) == ([at], excess)


@pytest.mark.parametrize("n", [2, 9, 10**4, 2 * 10**9])
def test_the_ends_of_pairs_are_found_at_any_size(n):
    u = np.unique([0, 1, 2, n // 2, n - 3, n - 2]).clip(0, n - 2)
    for v in (u + 1, np.full(len(u), n - 1)):
        assert np.array_equal(pair_ends(n, pair_index(n, u, v)), (u, v))
