"""From what the checker finds to a status. Nothing else says optimal, infeasible, unbounded or certified."""

import importlib
import math
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from reductions.check.proof import Path, Proof, blaming, load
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

if TYPE_CHECKING:  # Of a run, the checker takes only the tolerance and the pool.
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
        is_checked: False if `upper` rests on the solver's word, or on a point beyond the reach of the allowances.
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


def judge(form: Any, answer: Answer, run: "Run") -> Solution:
    """Check an answer against the form."""
    return judged(form, answer, checker_of(form).examine(form, answer, run.pool), run.options.tol)


def judged(form: Any, answer: Answer, found: Finding, tol: float) -> Solution:
    """The same, given what the checker has found of the answer's point, multipliers and ray."""
    checker = checker_of(form)
    solution = conclude(found, answer, tol)
    if not hasattr(checker, "pack"):
        return solution
    return replace(solution, proof=Proof(form, replace(answer, state=None), checker.pack))


def judge_file(form: Any, path: Path, run: "Run") -> Solution:
    """Check the answer in a proof file against the form. A file has no word, so a point that needs it is left out."""
    checker = checker_of(form)
    answer = load(path, form, checker.unpack)
    with blaming(path):
        found = checker.examine(form, answer, run.pool)
        if not found.is_checked:
            answer = replace(answer, point=None)
            found = checker.examine(form, answer, run.pool)
    return judged(form, answer, found, run.options.tol)


def conclude(found: Finding, answer: Answer, tol: float) -> Solution:
    """The status that a finding earns."""
    lower, upper = found.lower, found.upper
    noise = found.noise
    word = answer.unchecked_lower
    if math.isnan(lower + noise) or math.isnan(upper) or are_crossed(lower, upper, noise):
        warnings.warn(
            f"Internal error: the lower bound {lower:.17g} exceeds the upper bound {upper:.17g}, so neither is "
            "claimed. Try another backend, and please report the model.",
            RuntimeWarning,
            stacklevel=2,
        )
        lower = -math.inf
        upper = math.inf
        word = -math.inf
    has_no_optimum = lower == math.inf or upper == -math.inf
    is_proven = found.is_checked and (has_no_optimum or math.isfinite(upper - lower))
    is_open = relative_gap(min(lower, upper), upper, noise) > tol
    needs_word = is_open and word > lower and not are_crossed(word, upper, noise)
    lower = min(word if needs_word else lower, upper)
    gap = relative_gap(lower, upper, noise)
    point = answer.point if found.point is None else found.point
    status = _status(lower, upper, gap <= tol, answer.ending, point is not None)
    return Solution(
        status=status,
        backend=answer.backend,
        point=None if status in (INFEASIBLE, UNBOUNDED) else point,
        lower=lower,
        upper=upper,
        gap=gap,
        violation=found.violation,
        certified=is_proven and not needs_word,
        iterations=answer.iterations,
        duals=found.duals,
        state=answer.state,
        details=answer.details,
        noise=noise,
        is_lower_checked=not needs_word,
    )


def _status(lower: float, upper: float, is_closed: bool, ending: Ending, has_point: bool) -> str:
    """One of the five statuses of a `Certificate`."""
    if lower == math.inf:
        return INFEASIBLE
    if upper == -math.inf:
        return UNBOUNDED
    if is_closed:
        return OPTIMAL
    return INACCURATE if has_point and ending is not Ending.STOPPED else USER_LIMIT


def revised(solution: Solution, found: Finding, tol: float) -> Solution:
    """The same solve, with bounds that were worked out anew: in other units, or against the user's own model."""
    ending = Ending.STOPPED if solution.status == USER_LIMIT else Ending.FINISHED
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
