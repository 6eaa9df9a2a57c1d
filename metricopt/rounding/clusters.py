"""From the point of a `SignedProgram` to clusters: the best of many roundings, then local search."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import numpy as np

from metricopt.rounding.local_search import connected_clusters, improve
from metricopt.rounding.monitor import Monitor
from metricopt.rounding.proposals import proposals
from reductions.arrays import Bools, Ints
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.components import components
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
    is_optimal: Callable[[Ints], bool] = lambda labels: False,
    monitor: Monitor | None = None,
) -> Ints:
    """Labels that meet the form's constraints. `is_solved` says that the point is the relaxation's optimum.

    Where such a point is itself a clustering, there is nothing left to search for. So among many components, the
    long search goes only to those where point and labels disagree.
    """
    component = components(form.n, form.u, form.v, form.weights > 0)
    is_scattered = is_solved and 2 * np.bincount(component).max(initial=0) < form.n
    search = partial(improve, form.n, form.u, form.v, form.weights, repulsion=form.repulsion, is_optimal=is_optimal)
    search = partial(search, monitor=monitor)
    with run.part(time_share=_PROPOSAL_SHARE) as rounding:
        if point is None:
            return search(np.arange(form.n), run, other_starts=starts, effort=effort)
        other_starts = chain(starts, proposals(form, point, rounding))
        labels = search(np.arange(form.n), run, other_starts=other_starts, effort=0.0 if is_scattered else effort)
    if not is_scattered or run.should_stop() or is_optimal(labels):
        return labels
    disagrees = np.abs(point.lengths - (labels[point.u] != labels[point.v])) > _AGREES
    return _improve_within(form, labels, np.isin(component, component[point.u[disagrees]]), run)


def _improve_within(form: SignedProgram, labels: Ints, chosen: Bools, run: Run) -> Ints:
    place, kept = np.cumsum(chosen) - 1, chosen[form.u] & chosen[form.v]
    edges = place[form.u[kept]], place[form.v[kept]], form.weights[kept]
    labels[chosen] = form.n + improve(int(chosen.sum()), *edges, labels[chosen], run, repulsion=form.repulsion[chosen])
    return connected_clusters(form.u, form.v, form.weights, labels)
