"""From what the checker finds to a status. Nothing else says optimal, infeasible, unbounded or certified."""

import importlib
import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from reductions.check.proof import Path, Proof, load
from reductions.check.tolerances import ROUNDING
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import (
    FEASIBLE,
    INACCURATE,
    INFEASIBLE,
    OPTIMAL,
    UNBOUNDED,
    USER_LIMIT,
    Solution,
    are_crossed,
    relative_gap,
)
from reductions.runtime.run import Run

# The module of this package that checks each form. It has `examine(form, answer, pool)`, which returns a `Finding`.
# Where answers have a proof to save, it also has `pack(form, answer)` and `unpack(form, arrays)`.
_CHECKERS = {
    "MetricProgram": "metric",
    "SignedProgram": "signed",
    "ConstrainedProgram": "constrained",
    "CutProgram": "cut",
    "EdgeSDP": "sdp",
    "MinMaxProgram": "min_max",
    "Shortening": "shortening",
    "RatioTask": "ratio",
    "Exact": "exact",
}


class Finding(NamedTuple):
    """What the form's own data prove. A `lower` of +inf means infeasible, and an `upper` of -inf unbounded.

    Attributes:
        noise: the difference between the bounds that rounding alone explains.
        violation: of the point, where it is not feasible.
        duals: the multipliers as the checker summed them.
        is_checked: False if `upper` rests on the solver's word.
        point: stands in for that of the answer, where the checker has built its own.
    """

    lower: float = -math.inf
    upper: float = math.inf
    noise: float = 0.0
    violation: float = 0.0
    duals: Any = None
    is_checked: bool = True
    point: Any = None


def checker_of(form: Any) -> Any:
    return importlib.import_module(f"{__package__}.{_CHECKERS[type(form).__name__]}")


def judge(form: Any, answer: Answer, run: Run) -> Solution:
    """Check an answer against the form."""
    return judged(form, answer, checker_of(form).examine(form, answer, run.pool), run.options.tol)


def judged(form: Any, answer: Answer, found: Finding, tol: float) -> Solution:
    """The same, given what the checker has found of the answer's point, multipliers and ray."""
    checker, solution = checker_of(form), conclude(found, answer, tol)
    if not hasattr(checker, "pack"):
        return solution
    return replace(solution, proof=Proof(form, replace(answer, state=None), checker.pack))


def judge_file(form: Any, path: Path, run: Run) -> Solution:
    """Check the answer in a proof file against the form."""
    answer = load(path, form, checker_of(form).unpack)
    try:
        return judge(form, answer, run)
    except ValueError as error:
        raise ValueError(
            f"{path} is not a proof for this model: {error}. Give the model that it was saved from."
        ) from None


def conclude(found: Finding, answer: Answer, tol: float) -> Solution:
    """The status that a finding earns."""
    lower, upper, noise = found[:3]
    if math.isnan(lower + noise) or math.isnan(upper) or are_crossed(lower, upper, noise):
        warnings.warn(
            f"Internal error: the lower bound {lower:.17g} exceeds the upper bound {upper:.17g}, so neither is "
            "claimed. Try another backend, and please report the model.",
            RuntimeWarning,
            stacklevel=2,
        )
        lower, upper, answer = -math.inf, math.inf, replace(answer, unchecked_lower=-math.inf)
    is_proven = lower == math.inf or upper == -math.inf or (math.isfinite(lower) and math.isfinite(upper))
    is_proven, word = is_proven and found.is_checked, answer.unchecked_lower
    if relative_gap(min(lower, upper), upper, noise) > tol and word > lower and not are_crossed(word, upper, noise):
        lower, is_proven = word, False
    lower = min(lower, upper)
    gap, point = relative_gap(lower, upper, noise), answer.point if found.point is None else found.point
    if lower == math.inf or upper == -math.inf:
        status, point = INFEASIBLE if lower == math.inf else UNBOUNDED, None
    elif gap <= tol:
        status = OPTIMAL
    elif answer.ending is Ending.SEARCHED and upper < math.inf:
        status = FEASIBLE
    else:
        status = INACCURATE if answer.ending is not Ending.STOPPED and point is not None else USER_LIMIT
    return Solution(
        status,
        answer.backend,
        point,
        lower,
        upper,
        gap,
        found.violation,
        is_proven,
        answer.iterations,
        found.duals,
        answer.state,
        answer.details,
        noise,
    )


def revised(solution: Solution, found: Finding, tol: float) -> Solution:
    """The same solve, with bounds that were worked out anew: in other units, or against the user's own model."""
    ending = {USER_LIMIT: Ending.STOPPED, FEASIBLE: Ending.SEARCHED}.get(solution.status, Ending.FINISHED)
    new = conclude(found, Answer(solution.backend, ending, solution.point), tol)
    changes = {name: getattr(new, name) for name in ("status", "lower", "upper", "gap", "violation", "noise")}
    return replace(solution, **changes, certified=solution.certified and new.certified)


class Rating(NamedTuple):
    """What a `Result` says of itself. Without a bound, `lower` and `gap` are None."""

    status: str
    lower: float | None = None
    gap: float | None = None


def rated(cost: float, lower: float, noise: float, tol: float, is_stopped: bool) -> Rating:
    """What a proven bound says about a rounded answer of this cost."""
    status = USER_LIMIT if is_stopped else FEASIBLE
    if not math.isfinite(lower):
        return Rating(status)
    if are_crossed(lower, cost, noise):
        warnings.warn(
            f"The answer is better than its bound by {lower - cost:.3g}, so no bound is claimed. In a template of your "
            "own, check that the relaxation relaxes what score() computes. Otherwise, please report the model.",
            RuntimeWarning,
            stacklevel=2,
        )
        return Rating(status)
    lower = cost if cost - lower <= ROUNDING * abs(cost) else lower  # they are one number, summed in two ways
    gap = relative_gap(lower, cost, noise)
    return Rating(OPTIMAL if gap <= tol else status, lower, gap)
