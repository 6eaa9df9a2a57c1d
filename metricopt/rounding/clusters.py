"""Clusters for a `SignedProgram`: by local search alone, or from the roundings of a relaxed point.

`proposals` has the rounding schemes, and `local_search` keeps the best clusters of each and improves them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import numpy as np

from metricopt.rounding.connected import connected_clusters
from metricopt.rounding.local_search import QUICK, improve
from metricopt.rounding.monitor import Monitor
from metricopt.rounding.proposals import proposals
from reductions.arrays import Bools, Ints
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import PathMetric
from reductions.runtime.run import Run

_PROPOSAL_SHARE = 0.3  # of the time that is left, for the rounding schemes
_AGREES = 0.05  # a length this close to 0 or 1 agrees with labels that join or cut its edge


def round_clusters(
    form: SignedProgram,
    point: PathMetric | None,
    run: Run,
    *,
    effort: float = 1.0,
    starts: Sequence[Ints] = (),
    is_solved: bool = False,
    is_optimal: Callable[[Ints], bool] | None = None,
    monitor: Monitor | None = None,
) -> Ints:
    """Labels that meet the form's constraints, and are no worse than any of the `starts` that does.

    Without a point, this is the quick search alone. `is_solved` says that the point is the relaxation's optimum. Where
    such a point is itself a clustering, there is nothing left to search for. So among many components, the long search
    goes only to those where point and labels disagree. The other keywords are those of `improve`.
    """
    monitor = monitor or Monitor()
    edges = form.n, form.u, form.v, form.weights
    search = partial(improve, *edges, None, run, repulsion=form.repulsion, is_optimal=is_optimal, monitor=monitor)
    if point is None:
        return search(other_starts=starts, effort=effort, budget=QUICK)

    component = connected_clusters(form.u, form.v, form.weights, np.zeros(form.n, np.int64))
    is_scattered = is_solved and 2 * np.bincount(component).max(initial=0) < form.n
    with run.part(time_share=_PROPOSAL_SHARE) as rounding:
        other_starts = chain(starts, proposals(form, point, rounding))
        labels = search(other_starts=other_starts, effort=0.0 if is_scattered else effort)
    if not is_scattered or run.should_stop() or (is_optimal is not None and is_optimal(labels)):
        return labels

    disagrees = np.abs(point.lengths - (labels[point.u] != labels[point.v])) > _AGREES
    is_open = np.isin(component, component[point.u[disagrees]])
    labels = _improve_within(form, labels, is_open, run, effort, monitor)
    monitor.report(labels.copy)
    return labels


def _improve_within(
    form: SignedProgram, labels: Ints, chosen: Bools, run: Run, effort: float, monitor: Monitor
) -> Ints:
    """The labels after a search among the chosen nodes, which are whole components."""
    place = np.cumsum(chosen) - 1
    is_kept = chosen[form.u] & chosen[form.v]
    edges = int(chosen.sum()), place[form.u[is_kept]], place[form.v[is_kept]], form.weights[is_kept]
    silent = Monitor()  # the labels of a part are no answer
    found = improve(*edges, labels[chosen], run, repulsion=form.repulsion[chosen], effort=effort, monitor=silent)
    monitor.work += silent.work
    labels[chosen] = form.n + found
    return connected_clusters(form.u, form.v, form.weights, labels)
