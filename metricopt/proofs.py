"""Check a saved proof against a model."""

import os
import sys
from typing import Any

from metricopt.templates.base import Template
from reductions.forms.certificate import Certificate
from reductions.runtime.options import parse_options
from reductions.runtime.run import Run


def verify(model: Any, path: str | os.PathLike[str], tol: float = 1e-4) -> Certificate:
    """What a file from `Certificate.save` proves about a model. No solver runs, and the model keeps its answer.

    Both bounds are computed from the model's own data. So a damaged file, or the proof of another model, gives weaker
    bounds or a ValueError, never a false bound.

    Args:
        model: a cvxpy problem or a template.
        path: the proof.
        tol: the gap up to which the status is "optimal".
    """
    options = parse_options({"tol": tol})
    if isinstance(model, Template):
        with Run(options, maximize=model.maximize) as run:
            return run.certificate(model._verify(path, run))
    cp = sys.modules.get("cvxpy")
    if cp is None or not isinstance(model, cp.Problem):
        raise TypeError(f"Expected a cvxpy Problem or a template, then the path; got {type(model).__name__} first.")
    from metricopt.problem import verify_in_run

    with Run(options, maximize=isinstance(model.objective, cp.Maximize)) as run:
        return run.certificate(verify_in_run(model, path, run))
