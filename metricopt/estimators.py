"""Graph clustering as a scikit-learn estimator."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.neighbors import kneighbors_graph
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_non_negative, validate_data
except ImportError as error:
    raise ImportError(
        'metricopt.estimators needs scikit-learn 1.6 or later: pip install "metricopt[sklearn]"'
    ) from error

import metricopt as mo

__all__ = ["GraphClustering"]

_OBJECTIVES = ("modularity", "correlation", "lambda_cc", "cluster_deletion")
_AFFINITIES = ("nearest_neighbors", "precomputed")


class GraphClustering(ClusterMixin, BaseEstimator):
    """Cluster samples by a graph on them, with a proven bound on the best clustering.

    It follows scikit-learn's conventions, and needs the extra `metricopt[sklearn]`.

    Args:
        objective: "modularity", "correlation", "lambda_cc" or "cluster_deletion", for the template of that name, which
            has the formula and its source. For "correlation", a precomputed matrix holds signed weights, and in a graph
            of neighbours all other pairs weigh minus `lam`.
        affinity: "nearest_neighbors" joins two samples with weight 1 if each is a neighbour of the other, and 1/2 if
            one is. With "precomputed", X is the symmetric matrix of weights, dense or sparse.
        n_neighbors: how many neighbours each sample has.
        resolution: that of `metricopt.Modularity`.
        lam: that of `metricopt.LambdaCC`.
        min_size, max_size, max_clusters: as for `metricopt.CorrelationClustering`.
        exact, tol, time_limit: as for `metricopt.CorrelationClustering.solve`.
        random_state: an integer, a `RandomState` or None.

    Attributes:
        labels_: a cluster for each sample, from 0.
        objective_: the value of the labels.
        bound_: a value that no feasible labels beat.
        result_: the whole `metricopt.Result`, with its gap, status and margins.

    Examples:
        >>> from metricopt.estimators import GraphClustering
        >>> GraphClustering(n_neighbors=1).fit_predict([[0.0], [0.1], [5.0], [5.1]]).tolist()
        [0, 0, 1, 1]
    """

    def __init__(
        self,
        objective: str = "modularity",
        *,
        affinity: str = "nearest_neighbors",
        n_neighbors: int = 10,
        resolution: float = 1.0,
        lam: float = 0.05,
        min_size: float | None = None,
        max_size: float | None = None,
        max_clusters: int | None = None,
        exact: bool = False,
        tol: float | None = None,
        time_limit: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.objective = objective
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.resolution = resolution
        self.lam = lam
        self.min_size = min_size
        self.max_size = max_size
        self.max_clusters = max_clusters
        self.exact = exact
        self.tol = tol
        self.time_limit = time_limit
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        must_link: Any = (),
        cannot_link: Any = (),
        groups: Any = None,
        node_sizes: Any = None,
    ) -> "GraphClustering":
        """Cluster the samples, and return the estimator.

        Args:
            X: a row of features for each sample, or the matrix of weights.
            y: ignored.
            must_link, cannot_link, groups, node_sizes: as for `metricopt.CorrelationClustering`, with the samples
                named by position.

        Examples:
            >>> from metricopt.estimators import GraphClustering
            >>> X = [[0.0], [0.1], [5.0], [5.1]]
            >>> GraphClustering(n_neighbors=1).fit(X, cannot_link=[(0, 1)]).labels_.tolist()
            [0, 1, 2, 2]
        """
        for name, allowed in (("objective", _OBJECTIVES), ("affinity", _AFFINITIES)):
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {getattr(self, name)!r}.")
        graph = self._graph(validate_data(self, X, accept_sparse="csr", dtype=[np.float64, np.float32]))
        rules = {name: getattr(self, name) for name in ("min_size", "max_size", "max_clusters")}
        rules |= {"must_link": must_link, "cannot_link": cannot_link}
        for name, values in (("groups", groups), ("node_sizes", node_sizes)):
            rules[name] = None if values is None else list(values)  # a Series goes by position too
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        result = self._model(graph, rules).solve(exact=self.exact, tol=self.tol, time_limit=self.time_limit, seed=seed)
        self.result_ = result
        self.labels_ = result.labels
        self.objective_ = result.objective
        self.bound_ = result.bound
        return self

    def _graph(self, X: Any) -> Any:
        if self.affinity == "precomputed":
            if X.shape[0] != X.shape[1]:
                raise ValueError(f'With affinity="precomputed", X must be a square matrix; got shape {X.shape}.')
            if self._takes_no_negative:
                check_non_negative(X, "GraphClustering")
            return X
        if not isinstance(self.n_neighbors, Integral) or self.n_neighbors < 1:
            raise ValueError(f"n_neighbors must be a whole number from 1; got {self.n_neighbors!r}.")
        if X.shape[0] == 1:
            return np.zeros((1, 1))
        nearest = sp.csr_array(kneighbors_graph(X, min(self.n_neighbors, X.shape[0] - 1)))
        return (nearest + nearest.T) / 2

    def _model(self, graph: Any, rules: dict[str, Any]) -> Any:
        if self.objective == "modularity":
            return mo.Modularity(graph, self.resolution, **rules)
        if self.objective == "lambda_cc":
            return mo.LambdaCC(graph, self.lam, **rules)
        if self.objective == "cluster_deletion":
            return mo.ClusterDeletion(graph, **rules)
        if self.affinity == "precomputed":
            return mo.CorrelationClustering(graph, **rules)
        if not isinstance(self.lam, Real) or not self.lam > 0:
            raise ValueError(f"lam must be a positive number; got {self.lam!r}.")
        return mo.CorrelationClustering(graph, -float(self.lam), **rules)

    @property
    def _takes_no_negative(self) -> bool:
        return self.affinity == "precomputed" and self.objective != "correlation"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.affinity == "precomputed"
        tags.input_tags.positive_only = self._takes_no_negative
        return tags
