"""The exact search under limits on the clusters, and what to say when no labels are found."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from metricopt.graphs.signed import Links, with_links
from metricopt.rounding.limited import LimitedSearch
from reductions.arrays import Ints
from reductions.check.signed import clustering_cost
from reductions.forms.constrained import ConstrainedProgram, pairs_within
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
from reductions.routing.route import solve_form
from reductions.runtime.run import Run
from reductions.transforms.components import by_label
from reductions.transforms.limit_rows import side_rows

_SEARCHED_UNASKED = 100  # nodes up to which a tree follows a local search that found no labels,
_SECONDS_UNASKED = 10.0  # for at most so long
_REPAIRED = 200  # nodes up to which the labels that the tree finds are mended


def branch(
    program: ConstrainedProgram, labels: Ints | None, lower: float, unit: float, run: Run
) -> tuple[Ints | None, float]:
    """Labels no worse, and a bound no lower. Without labels, an infinite bound says that there are none."""
    signed, limits = program.signed, program.limits
    component = components(signed.n, signed.u, signed.v, signed.weights > 0)
    if labels is None or not limits.allow_splits or not component.any():
        return _search(program, labels, lower, unit, run)
    # Under caps alone, no cluster gains by spanning two components. Small ones come first.
    labels, count = np.unique(labels * signed.n + component, return_inverse=True)[1], component.max() + 1
    owner, local, bounds = np.where(component[signed.u] == component[signed.v], component[signed.u], -1), labels * 0, []
    for nodes, pairs in sorted(zip(by_label(component, count), by_label(owner, count)), key=lambda part: len(part[0])):
        if len(nodes) > 1 and not run.should_stop():
            local[nodes] = np.arange(len(nodes))
            edges = local[signed.u[pairs]], local[signed.v[pairs]], signed.weights[pairs]
            groups = np.unique(np.append(limits.groups[nodes], -1), return_inverse=True)[1][:-1] - 1
            own = limits._replace(groups=groups, sizes=limits.sizes[nodes])
            part = ConstrainedProgram(SignedProgram(len(nodes), *edges, signed.repulsion[nodes]), own)
            start = np.unique(labels[nodes], return_inverse=True)[1]
            if clustering_cost(part.signed, start).upper > 0:
                with run.part(tol=run.options.tol * (1.0 if signed.offset >= 0 else 0.1)) as quiet:
                    found, bound = _search(part, start, 0.0, unit, quiet)
                labels[nodes] = signed.n + nodes[found]
                bounds.append(bound)
    return labels, max(lower, signed.offset + math.fsum(bounds))


def _search(
    program: ConstrainedProgram, labels: Ints | None, lower: float, unit: float, run: Run
) -> tuple[Ints | None, float]:
    signed, limits = program.signed, program.limits
    rows, apart = side_rows(program), np.column_stack(pairs_within(limits.groups))
    by_size = math.floor(limits.sizes.sum() / limits.least) if limits.least else signed.n
    parts = min(limits.parts or signed.n, by_size) % signed.n
    listed = with_links(signed, Links(apart[:0], apart))
    repair = None if labels is not None and signed.n > _REPAIRED else partial(_repair, program, run)
    side = SideConstraints(limits.hold, rows, repair, parts)
    start = None if labels is None else np.unique(labels, return_inverse=True)[1]
    found = solve_form(Exact(listed, start, lower, unit, side), run)
    if found.point is None:
        return None, found.lower
    return np.unique(found.point, return_inverse=True)[1], max(lower, found.lower)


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
    with run.part(time_limit=min(run.remaining, math.inf if exact else _SECONDS_UNASKED)) as part:
        labels, lower = _search(costless, None, 0.0, 0.0, part)
    return labels, lower == math.inf


def no_labels(constraints: str, is_proven: bool) -> ValueError:
    if is_proven:
        return ValueError(f"The constraints cannot all hold: no clustering meets {constraints}. Loosen one of them.")
    return ValueError(
        f"The search found no clustering that meets {constraints}, and could not prove that there is none. "
        "Give it more time, pass exact=True or a feasible start=, or loosen a constraint."
    )
