"""Check a saved proof against a model."""

import os
import sys
from functools import partial
from typing import Any

import numpy as np

from metricopt.templates.base import Template
from reductions.forms.certificate import Certificate
from reductions.runtime.options import parse_options
from reductions.runtime.run import Run


def verify(model: Any, path: str | os.PathLike[str], tol: float = 1e-4) -> Certificate:
    """What a file from `Certificate.save` proves about a model. No solver runs, and the model keeps its answer.

    Both bounds are computed from the model's own data. So a damaged file, or the proof of another model, gives weaker
    bounds or a ValueError, never a false bound.

    A proof is of the relaxation. `Result.bound` can be stronger, since it is rounded to a value that an answer can
    have, and may come from a finer solve or from `exact=True`.

    Args:
        model: the cvxpy problem or the template that was solved. A template and its `problem` are different models. The
            edges of a graph may come in any order, if the names of its nodes can be sorted.
        path: the proof.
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
    if isinstance(model, Template):
        maximize, check = model.maximize, model._verify
    elif cp is not None and isinstance(model, cp.Problem):
        from metricopt.problem import verify_in_run

        maximize, check = isinstance(model.objective, cp.Maximize), partial(verify_in_run, model)
    else:
        raise TypeError(f"Expected a cvxpy Problem or a template, then the path; got {type(model).__name__} first.")
    # The numbers of a damaged file may overflow, and then prove nothing.
    with Run(parse_options({"tol": tol}), maximize=maximize) as run, np.errstate(all="ignore"):
        return run.certificate(check(path, run))
