import networkx as nx
import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from metricopt.estimators import GraphClustering


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_conventions_of_scikit_learn():
    assert all(check["status"] != "failed" for check in check_estimator(GraphClustering(tol=0.05)))


@pytest.mark.parametrize("objective", ["modularity", "correlation", "lambda_cc"])
def test_in_a_pipeline(objective):
    X, truth = make_blobs(45, centers=3, cluster_std=0.3, random_state=1)
    pipeline = make_pipeline(StandardScaler(), GraphClustering(objective, random_state=0))
    assert adjusted_rand_score(truth, pipeline.fit_predict(X)) == 1
    assert pipeline[-1].bound_ == pytest.approx(pipeline[-1].objective_, rel=1e-3)


def test_a_precomputed_graph_under_constraints():
    A = nx.to_scipy_sparse_array(nx.karate_club_graph(), weight=None)
    estimator = GraphClustering(affinity="precomputed", max_clusters=2)
    assert estimator.fit(A).objective_ == pytest.approx(0.371795, abs=1e-6)
    labels = estimator.fit_predict(A, cannot_link=[(0, 1)])
    assert labels[0] != labels[1] and np.unique(labels).tolist() == [0, 1]
    with pytest.raises(ValueError, match="objective must be one of"):
        GraphClustering("leiden").fit(A)
