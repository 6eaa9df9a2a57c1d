"""The keywords that the `solve` of every template with labels takes, checked once."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from metricopt.templates.checks import checked_effort, require_flag
from metricopt.templates.stages import Stages
from reductions.arrays import Ints
from reductions.runtime.options import Options


class Request(NamedTuple):
    """What the user asked of a solve, beside the options of its run.

    Attributes:
        tol: the gap at which the answer is optimal. Under `exact` it is by default finer than the relaxation's.
        is_tol_given: the user chose `tol`.
        is_counted: no option says when the relaxation is to end, so it ends by counted work.
        starts: labels that the answer must be no worse than.
    """

    exact: bool
    bound: bool
    effort: float
    tol: float
    is_tol_given: bool
    is_counted: bool
    starts: Sequence[Ints] = ()


def checked_request(
    stages: Stages[Any], given: Mapping[str, Any], options: Options, *, exact: bool, bound: bool, effort: float | None
) -> Request:
    """The request, without starts. `given` holds the options as the user passed them."""
    require_flag("exact", exact)
    require_flag("bound", bound)
    if not bound:
        _require_no_need_of_bound(stages, exact, options)
    is_tol_given = given.get("tol") is not None
    has_limit = options.time_limit is not None or options.max_iters is not None
    return Request(
        exact=bool(exact),
        bound=bool(bound),
        effort=checked_effort(effort),
        tol=stages.exact_tol if exact and not is_tol_given else options.tol,
        is_tol_given=is_tol_given,
        is_counted=not (is_tol_given or has_limit or options.is_long_haul),
    )


def _require_no_need_of_bound(stages: Stages[Any], exact: bool, options: Options) -> None:
    if not stages.searches_alone:
        name = type(stages.model).__name__
        raise ValueError(f"{name} finds its labels by rounding the relaxation: drop bound=False.")
    is_asked = {"exact": exact, "certify": options.certify, "cyclic": options.cyclic}
    is_asked |= {name: getattr(options, name) is not None for name in ("gamma", "checkpoint", "shards")}
    for name in filter(is_asked.get, is_asked):
        raise ValueError(f"{name}= belongs to the bound, which bound=False leaves out. Drop one of the two.")
