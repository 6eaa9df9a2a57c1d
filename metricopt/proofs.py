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

    Args:
        model: a cvxpy problem or a template.
        path: the proof.
        tol: the gap up to which the status is "optimal".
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
