import numpy as np
import pytest

from reductions.kernels.spectrum import cholesky
from reductions.kernels.spectrum.chebyshev import bound_lowest
from reductions.kernels.spectrum.lanczos import estimate_lowest
from reductions.kernels.spectrum.matrix import EdgeMatrix, unsigned


@pytest.fixture(params=range(3))
def case(request):
    """A sparse matrix of norm at most 1, and its smallest eigenvalue."""
    rng, n = np.random.default_rng(request.param), 300
    u, v = np.unique(np.sort(rng.integers(n, size=(2, 2 * n)), axis=0), axis=1)
    u, v = unsigned(u[u < v]), unsigned(v[u < v])
    matrix = EdgeMatrix(rng.uniform(-0.1, 0.1, n), u, v, rng.uniform(-0.1, 0.1, len(u)))
    return matrix, np.linalg.eigvalsh(matrix.sparse().toarray())[0]


def test_lanczos_approaches_from_above(case):
    matrix, lowest = case
    assert estimate_lowest(matrix, 5, np.random.default_rng(0)) > lowest
    assert estimate_lowest(matrix, 150, np.random.default_rng(0)) == pytest.approx(lowest)


@pytest.mark.parametrize("core", [10, 1000])
def test_cholesky_decides_both_sides(case, core, monkeypatch):
    monkeypatch.setattr(cholesky, "_SMALL_CORE", core)
    monkeypatch.setattr(cholesky, "_PANEL", 64)
    matrix, lowest = case
    assert cholesky.is_above(matrix, lowest - 1e-9, lambda: False)
    assert not cholesky.is_above(matrix, lowest + 1e-9, lambda: False)


def test_chebyshev_is_tight_after_a_good_estimate_and_valid_after_a_bad_one(case):
    matrix, lowest = case
    assert lowest - 2e-3 <= bound_lowest(matrix, lowest, 1e-3, lambda: False) <= lowest
    assert bound_lowest(matrix, lowest + 0.1, 1e-3, lambda: False) <= lowest
