"""From the claims of a solve to its `Result`, and from a saved proof to the same bound."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from metricopt.result import Result
from metricopt.templates.stages import Stages
from reductions.arrays import Floats, to_square
from reductions.check.claims import RELAXATION, Claims
from reductions.check.proof import NO_RELAXATION, Path, blaming, kind_of, labels_of, parts_of
from reductions.check.scores import Scores
from reductions.check.verdict import judge_file
from reductions.forms.certificate import USER_LIMIT, Certificate, Solution
from reductions.forms.exact import Exact
from reductions.runtime.run import Run


def result_of(
    stages: Stages[Any],
    answer: Any,
    run: Run,
    *,
    point: Any = None,
    relaxation: Certificate | None = None,
    claims: Claims | None = None,
    tol: float | None = None,
    is_stopped: bool = False,
) -> Result:
    """The answer, scored anew and held against the claims to `tol`, which is by default that of the run."""
    nodes = stages.model.nodes
    cost = stages.cost(answer)
    claims = claims or Claims(Scores())
    is_stopped = is_stopped or run.is_at_user_limit
    verdict = claims.verdict(cost, tol or run.options.tol, is_stopped=is_stopped, only_checked=run.options.certify)
    is_labels = np.ndim(answer) == 1 and np.asarray(answer).dtype.kind in "iu"
    return Result(
        labels=answer,
        nodes=nodes,
        objective=stages.turned(cost),
        bound=None if verdict.lower is None else stages.turned(verdict.lower),
        gap=verdict.gap,
        status=verdict.status,
        relaxation=relaxation,
        certified=verdict.certified,
        _matrix=None if point is None else partial(as_matrix, point, len(nodes)),
        _proof=claims.proof(np.array(answer) if is_labels else None) if claims.checked > -math.inf else None,
    )


def proven_by(stages: Stages[Any], path: Path, run: Run) -> Certificate:
    """What a proof file shows about the relaxation, with the best bound of all its parts."""
    model = stages.model
    claims = Claims(stages.scores)
    is_relaxed = kind_of(path) != NO_RELAXATION
    relaxed = model._verify(path, run) if is_relaxed else Solution(USER_LIMIT, "proof")
    claims.add(RELAXATION, relaxed)
    for part in parts_of(path):
        if kind_of(part) == Exact.__name__:
            with blaming(part):
                exact = stages.exact(None, -math.inf, None)
            claims.add(part.name, judge_file(exact, part, run), is_of_tree=True)
        else:
            claims.add(part.name, model._verify(part, run))
    # The score of a user's own template was not written for labels from a file.
    labels = labels_of(path, len(model.nodes)) if stages.searches_alone else None
    with blaming(path):
        cost = math.inf if labels is None else stages.cost(labels)
    lower = claims.checked if cost == math.inf else claims.verdict(cost, run.options.tol, only_checked=True).lower
    bound = None if lower is None or lower == -math.inf else stages.turned(lower)
    return replace(run.certificate(relaxed), _bound=bound, _proof=claims.proof(labels))


def as_matrix(point: Any, n: int) -> Floats:
    """A point is a square matrix, a condensed vector, or a compact record with a `matrix()` method."""
    if not isinstance(point, np.ndarray):
        return point.matrix()
    return point if point.ndim == 2 else to_square(point, n)
