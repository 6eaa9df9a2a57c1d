"""A Gaussian kernel on clusters that are far apart has weights down to the last float above 0."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import metricopt as mo
from reductions.forms.answer import Ending

N = 40
rng = np.random.default_rng(0)
KERNEL = np.exp(-(pdist(rng.normal(size=(N, 2)) + 13 * rng.integers(4, size=(N, 1))) ** 2))
KERNEL[::7] = 1e-321
SIGNS = rng.choice([1, -1, 0], len(KERNEL), p=[0.2, 0.2, 0.6])
D = squareform(rng.random(len(KERNEL)))
MODELS = {
    "clustering": lambda w: mo.CorrelationClustering(squareform(w * SIGNS)),
    "modularity": lambda w: mo.Modularity(squareform(w * (SIGNS > 0))),
    "l1": lambda w: mo.MetricNearness(D, 1, weights=squareform(w)),
    "l2": lambda w: mo.MetricNearness(D, 2, weights=squareform(w)),
    "l-inf": lambda w: mo.MetricNearness(D, np.inf, weights=squareform(w)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("backend", ["auto", "dykstra", "highs"])
@pytest.mark.parametrize("name", MODELS)
def test_they_change_the_optimum_no_more_than_zeros_would(name, backend):
    backend = "conic" if (name, backend) == ("l2", "highs") else backend
    found, without = MODELS[name](KERNEL).relax(backend=backend), MODELS[name](KERNEL * (KERNEL > 1e-14)).relax()
    assert found.status == "optimal" and found.upper == pytest.approx(without.upper, rel=2e-4)
    assert found.certified
    assert found.lower <= without.upper + 1e-9 and without.lower <= found.upper + 1e-9


@pytest.mark.parametrize("verdict", ["NO_POINT", "NO_BOUND"])
def test_a_verdict_that_our_bounds_refute_is_not_passed_on(verdict, monkeypatch):
    monkeypatch.setattr(
        "reductions.solvers.stock.row_generation.RowGeneration.relax", lambda self: self.begin() or Ending[verdict]
    )
    found = mo.MetricNearness(D, 1).relax(backend="highs")
    assert found.status == "optimal_inaccurate" and -1e-9 < found.lower <= 0 and found.gap > 1e-4
