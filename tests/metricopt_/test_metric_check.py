import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import pdist, squareform

import metricopt as mo


@pytest.mark.parametrize("n", [3, 7, 70, 140])
def test_against_all_triples(n):
    D = squareform(np.random.default_rng(n).integers(-1, 20, n * (n - 1) // 2) ** 2 - 1.0)
    excess = D[:, :, None] - D[:, None, :] - D[None, :, :]
    i, j, k = np.indices(excess.shape)
    excess = np.where((i < j) & (k != i) & (k != j), excess, 0)
    found = mo.check_metric(D)
    assert (found.count, found.worst) == ((excess > 0).sum(), excess.max())
    assert not found and excess[found.triple] == found.worst
    assert mo.check_metric(squareform(D), threads=1) == found


def test_rounding_is_no_violation_unless_asked():
    line = pdist(np.random.default_rng(0).random((30, 1)) * np.ones(3))
    found = mo.check_metric(line)
    assert (found.is_metric, found.count, found.worst, found.triple, str(found)) == (True, 0, 0, None, "a metric")
    assert not mo.check_metric(line, tol=0)


@pytest.mark.parametrize("n", range(3))
def test_tiny_tables(n):
    assert mo.check_metric(np.ones((n, n)) - np.eye(n))


def test_other_faults_are_named():
    assert "negative" in str(mo.check_metric([[0, -1], [-1, 0]]))
    found = mo.check_metric(np.ones((3, 3)))
    assert not found.is_metric and found.count == 0 and "diagonal" in str(found)


def test_names_follow_the_rows_of_a_frame():
    frame = pd.DataFrame(squareform([1, 5, 1]), index=list("abc"), columns=list("abc"))[list("cab")]
    assert "d(a, c) = 5, which is 3 longer than the way over b" in str(mo.check_metric(frame))


@pytest.mark.parametrize(
    ("D", "error", "message"),
    [
        ([[0, 1], [2, 0]], ValueError, r"not symmetric.*0 to 1.*symmetrize="),
        ([1, np.inf, 1], ValueError, r"\(0, 2\) is inf"),
        (np.ones((2, 3)), ValueError, r"square.*\(2, 3\)"),
        ([1, 2], ValueError, "pdist"),
        ([[0, 1], [1]], ValueError, "one length"),
        (np.eye(2) * 1j, ValueError, "real"),
        (pd.DataFrame({"name": ["a", "b"], "a": [0, 1]}), ValueError, "index"),
        (pd.DataFrame(np.eye(2), index=list("ab"), columns=list("cd")), ValueError, "same names"),
        (sp.eye_array(3), TypeError, "toarray"),
        ("table.csv", TypeError, "read_matrix"),
        (None, TypeError, "NoneType"),
    ],
)
@pytest.mark.parametrize("door", ["check_metric", "MetricNearness"])
def test_bad_tables(door, D, error, message):
    with pytest.raises(error, match=message):
        getattr(mo, door)(D)


@pytest.mark.parametrize(
    ("name", "count", "worst"),
    [("gr120.tsp", 22127, 506), ("si175.tsp", 0, 0), ("planetlab-rtt-1.tsv.gz", 3427242, 2863.874)],
)
def test_published_tables(data, name, count, worst):
    found = mo.check_metric(mo.read_matrix(data / "dissimilarity" / name))
    assert (found.count, found.worst) == (count, pytest.approx(worst))
