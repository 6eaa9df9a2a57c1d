"""The exact search under limits on the clusters, and what to say when no labels are found."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from metricopt.rounding.limited import LimitedSearch
from reductions.arrays import Ints
from reductions.forms.constrained import ConstrainedProgram
from reductions.forms.exact import Exact, SideConstraints
from reductions.routing.route import solve_form
from reductions.runtime.run import Run

_SEARCHED_UNASKED = 100  # nodes up to which a tree follows a local search that found no labels,
_SECONDS_UNASKED = 10.0  # for at most so long,
_ALWAYS_SETTLED = 12  # unless there are no more nodes than this
_REPAIRED = 200  # nodes up to which the labels that the tree finds are mended


def exact_form(program: ConstrainedProgram, labels: Ints | None, lower: float, unit: float, run: Run | None) -> Exact:
    """The form of the tree search. Without a run, it has no way to mend labels."""
    is_too_large = labels is not None and program.signed.n > _REPAIRED
    repair = None if run is None or is_too_large else partial(_repair, program, run)
    return Exact(program.signed, labels, lower, unit, SideConstraints(limits=program.limits, repair=repair))


def _repair(program: ConstrainedProgram, run: Run, labels: Ints) -> Ints | None:
    search = LimitedSearch(program, run)
    mended = search.repair(search.lift(labels), tries=1)
    return None if mended is None else mended[search.nodes.classes]


def any_labels(program: ConstrainedProgram, exact: bool, run: Run) -> tuple[Ints | None, bool]:
    """Feasible labels from a tree without the objective, or None, and whether that is because there are none."""
    signed = program.signed
    if not exact and signed.n > _SEARCHED_UNASKED:
        return None, False
    weights, repulsion = (np.where(np.isinf(values), values, 0.0) for values in (signed.weights, signed.repulsion))
    costless = replace(program, signed=replace(signed, weights=weights, repulsion=repulsion, offset=0.0))
    is_untimed = exact or signed.n <= _ALWAYS_SETTLED
    with run.part(time_limit=min(run.remaining, math.inf if is_untimed else _SECONDS_UNASKED)) as part:
        found = solve_form(exact_form(costless, None, 0.0, 0.0, part), part)
    return found.point, found.lower == math.inf


def no_labels(constraints: str, is_proven: bool) -> ValueError:
    if is_proven:
        return ValueError(f"The constraints cannot all hold: no clustering meets {constraints}. Loosen one of them.")
    return ValueError(
        f"The search found no clustering that meets {constraints}, and could not prove that there is none. "
        "Give it more time, pass exact=True or a feasible start=, or loosen a constraint."
    )
