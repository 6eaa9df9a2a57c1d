"""Check a saved proof against a model."""

import os
import sys
from typing import Any

import numpy as np

from metricopt.templates.base import Template
from metricopt.templates.outcome import proven_by
from reductions.forms.certificate import Certificate
from reductions.runtime.options import parse_options
from reductions.runtime.run import Run


def verify(model: Any, path: str | os.PathLike[str], tol: float = 1e-4) -> Certificate:
    """What a saved proof shows about a model. No solver runs, and the model keeps its answer.

    Both bounds are computed from the model's own data. So a damaged file, or the proof of another model, gives weaker
    bounds or a ValueError, never a false bound.

    `bound` is what the file proves about every answer. For a template it is `Result.bound`, if that is `certified`.
    `lower`, `upper` and `status` are then those of the relaxation, which is often weaker.

    Args:
        model: the cvxpy problem or the template that was solved. A template and its `problem` are different models. The
            edges of a graph may come in any order, if the names of its nodes can be sorted.
        path: the file from `Certificate.save` or `Result.save_proof`.
        tol: the gap up to which the status is "optimal". Give that of the solve, which is 1e-3 for the SDP templates.

    Examples:
        >>> import networkx as nx, metricopt as mo
        >>> graph = nx.barbell_graph(3, 0)
        >>> mo.Modularity(graph).relax().save("proof.npz")
        >>> checked = mo.verify(mo.Modularity(graph), "proof.npz")
        >>> checked.certified, round(checked.upper, 3)
        (True, 0.357)
    """
    cp = sys.modules.get("cvxpy")
    options = parse_options({"tol": tol, "verbose": False})
    # The numbers of a damaged file may overflow, and then prove nothing.
    if isinstance(model, Template):
        if model._finds_a_set:
            raise ValueError(
                f"A {type(model).__name__} has no proof to verify. score() gives the objective of any set."
            )
        with Run(options, maximize=model.maximize) as run, np.errstate(all="ignore"):
            return proven_by((model._twin or model)._stages(), path, run)
    if cp is None or not isinstance(model, cp.Problem):
        raise TypeError(f"Expected a cvxpy Problem or a template, then the path; got {type(model).__name__} first.")
    from metricopt.problem import verify_in_run

    with Run(options, maximize=isinstance(model.objective, cp.Maximize)) as run, np.errstate(all="ignore"):
        return run.certificate(verify_in_run(model, path, run))
