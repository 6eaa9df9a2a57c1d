"""Fast, certified optimisation under triangle inequalities.

Names load on first use, so that the command line starts without cvxpy or numba.
"""

import importlib.util
import os
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from metricopt import estimators as estimators
    from metricopt import plot as plot
    from metricopt import sets as sets
    from metricopt.atoms.lovasz import lovasz as lovasz
    from metricopt.constraint import MetricConstraint as MetricConstraint
    from metricopt.crosscheck import cross_check as cross_check
    from metricopt.graphs.jaccard import jaccard_weights as jaccard_weights
    from metricopt.inequalities import LazyConstraint as LazyConstraint
    from metricopt.inequalities import PatternConstraint as PatternConstraint
    from metricopt.io import read_graph as read_graph
    from metricopt.io import read_matrix as read_matrix
    from metricopt.metric_check import check_metric as check_metric
    from metricopt.problem import Problem as Problem
    from metricopt.problem import solve as solve
    from metricopt.proofs import verify as verify
    from metricopt.result import Result as Result
    from metricopt.streams.sparsifier import sparsify as sparsify
    from metricopt.sweeps import sweep as sweep
    from metricopt.templates.base import Template as Template
    from metricopt.templates.cluster_deletion import ClusterDeletion as ClusterDeletion
    from metricopt.templates.correlation_clustering import CorrelationClustering as CorrelationClustering
    from metricopt.templates.dense_subgraph import DenseSubgraph as DenseSubgraph
    from metricopt.templates.fractional_set_program import FractionalSetProgram as FractionalSetProgram
    from metricopt.templates.lambda_cc import LambdaCC as LambdaCC
    from metricopt.templates.local_cut import LocalCut as LocalCut
    from metricopt.templates.max_agree import MaxAgree as MaxAgree
    from metricopt.templates.max_k_cut import MaxKCut as MaxKCut
    from metricopt.templates.metric_nearness import MetricNearness as MetricNearness
    from metricopt.templates.min_max import MinMaxClustering as MinMaxClustering
    from metricopt.templates.modularity import Modularity as Modularity
    from metricopt.templates.qubo import QUBO as QUBO
    from metricopt.templates.sparsest_cut import SparsestCut as SparsestCut
    from reductions.forms.certificate import Certificate as Certificate

__version__ = "0.2.0"

# A script's own folder comes first on the path. In an archive or a frozen program there is no file to look at.
_core = getattr(importlib.util.find_spec("reductions"), "origin", None) or ""
if os.path.isfile(_core) and not os.path.isfile(os.path.join(os.path.dirname(_core), "runtime", "__init__.py")):
    raise ImportError(
        f"{_core} hides the package `reductions`, which is part of metricopt. "
        f"Rename that {'folder' if _core.endswith('__init__.py') else 'file'}, or move it off the import path."
    )

_HOMES = {
    "MetricConstraint": "metricopt.constraint",
    "PatternConstraint": "metricopt.inequalities",
    "LazyConstraint": "metricopt.inequalities",
    "Problem": "metricopt.problem",
    "solve": "metricopt.problem",
    "verify": "metricopt.proofs",
    "cross_check": "metricopt.crosscheck",
    "check_metric": "metricopt.metric_check",
    "Certificate": "reductions.forms.certificate",
    "Result": "metricopt.result",
    "Template": "metricopt.templates.base",
    "MetricNearness": "metricopt.templates.metric_nearness",
    "CorrelationClustering": "metricopt.templates.correlation_clustering",
    "Modularity": "metricopt.templates.modularity",
    "LambdaCC": "metricopt.templates.lambda_cc",
    "ClusterDeletion": "metricopt.templates.cluster_deletion",
    "SparsestCut": "metricopt.templates.sparsest_cut",
    "MinMaxClustering": "metricopt.templates.min_max",
    "MaxAgree": "metricopt.templates.max_agree",
    "MaxKCut": "metricopt.templates.max_k_cut",
    "QUBO": "metricopt.templates.qubo",
    "LocalCut": "metricopt.templates.local_cut",
    "DenseSubgraph": "metricopt.templates.dense_subgraph",
    "FractionalSetProgram": "metricopt.templates.fractional_set_program",
    "lovasz": "metricopt.atoms.lovasz",
    "jaccard_weights": "metricopt.graphs.jaccard",
    "sparsify": "metricopt.streams.sparsifier",
    "read_graph": "metricopt.io",
    "read_matrix": "metricopt.io",
    "sweep": "metricopt.sweeps",
}
# Each with the library that it cannot be imported without.
_MODULES = {"estimators": "sklearn", "plot": "matplotlib", "sets": "numpy"}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"metricopt.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'metricopt' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    """`help` gets every name that is listed here, so a module whose library is missing is left out."""
    return [*_HOMES, *(name for name, library in _MODULES.items() if _is_installed(library))]


def _is_installed(library: str) -> bool:
    if library in sys.modules:
        return sys.modules[library] is not None
    return importlib.util.find_spec(library) is not None


if "cvxpy" in sys.modules:
    importlib.import_module("metricopt.problem")  # registers method="metricopt"
