"""Clusterings from the point of a `SignedProgram`, by every rounding scheme that applies to it.

The point is a metric, and each scheme carves balls out of it around random centres: of a fixed radius, by region
growing (Demaine, Emanuel, Fiat and Immorlica 2006), or, where every pair has a weight, by the randomised pivots of
Chawla, Makarychev, Schramm and Yaroslavtsev (2015). The last two carry the templates' guarantees.
"""

from collections.abc import Iterator

import numpy as np

from metricopt.rounding.carving import carve
from reductions.arrays import Floats, Ints, pair_count
from reductions.forms.signed_program import SignedProgram
from reductions.kernels.shortest_paths import PathMetric, adjacency, new_search
from reductions.runtime.run import Run

_WORK = 5e6  # arcs visited in making and scoring the rounds: no clock is involved
_MOST_ROUNDS = 50  # of all the schemes
_ARCS_PER_CALL = 10_000_000  # between two checks of the time limit


def proposals(form: SignedProgram, point: PathMetric, run: Run) -> Iterator[Ints]:
    """Round after round of the schemes, each from new random centres."""
    rounder = Rounder(form, point, run)
    is_complete = form.repulsion.any() or len(form.u) == pair_count(form.n)
    schemes = [lambda: rounder.pivots(1 / 3), lambda: rounder.pivots(1 / 2), rounder.regions]
    if is_complete:
        schemes.append(lambda: rounder.pivots(1.0))
    scoring = len(schemes) * 2 * (form.n + len(form.u))
    for rounds in range(1, _MOST_ROUNDS + 1):
        for scheme in schemes:
            if run.should_stop():
                return
            yield scheme()
        if rounder.work + rounds * scoring > _WORK:
            return


class Rounder:
    """The schemes, on one point. Nodes that a stopped run has not reached stay alone."""

    def __init__(self, form: SignedProgram, point: PathMetric, run: Run) -> None:
        self.work = 0
        self._n = form.n
        self._run = run
        self._rng = np.random.default_rng(run.options.seed)
        self._graph = adjacency(form.n, point.u, point.v)
        self._search = new_search(form.n)
        weights = _positive_weights(form, point)
        lengths = np.clip(point.lengths, 0.0, 1.0)
        self._arc_lengths = lengths[self._graph.edges]
        self._arc_weights = weights[self._graph.edges]
        self._seed_volume = float(weights @ lengths) / max(form.n, 1) or 1.0

    def pivots(self, radius: float) -> Ints:
        return self._carve(radius, 0.0)

    def regions(self) -> Ints:
        return self._carve(1 / 3, self._seed_volume)

    def _carve(self, radius: float, seed_volume: float) -> Ints:
        centres = self._rng.permutation(self._n)
        labels = np.full(self._n, -1)
        arcs = (self._graph, self._arc_lengths, self._arc_weights)
        while len(centres) and not self._run.should_stop():
            done, work = carve(*arcs, radius, seed_volume, centres, labels, _ARCS_PER_CALL, self._rng, self._search)
            centres = centres[done:]
            self.work += work
        return np.where(labels < 0, np.arange(self._n), labels)


def _positive_weights(form: SignedProgram, point: PathMetric) -> Floats:
    """The positive weight of each of the point's edges. A must-link has length 0 and is never cut: it counts 0."""
    positive = np.flatnonzero((form.weights > 0) & np.isfinite(form.weights))
    keys = np.append(form.u[positive].astype(np.int64) * form.n + form.v[positive], form.n**2)
    order = np.argsort(keys, kind="stable")
    wanted = np.minimum(point.u, point.v).astype(np.int64) * form.n + np.maximum(point.u, point.v)
    found = order[np.searchsorted(keys[order], wanted)]
    return np.where(keys[found] == wanted, np.append(form.weights[positive], 0.0)[found], 0.0)
