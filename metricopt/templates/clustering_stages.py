"""The stages of a solve, as the clustering templates fill them."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from metricopt.graphs.constraints import described
from metricopt.graphs.numbering import number_integers
from metricopt.rounding.clusters import round_clusters
from metricopt.rounding.connected import connected_clusters
from metricopt.rounding.limited import round_limited
from metricopt.templates import under_limits
from metricopt.templates.stages import Search, Stages
from reductions.arrays import Ints
from reductions.check.scores import Scores
from reductions.forms.certificate import Solution
from reductions.forms.constrained import ConstrainedProgram
from reductions.forms.exact import Exact
from reductions.routing.relaxations import SIZES
from reductions.runtime.first_calls import expect_large_problem
from reductions.runtime.options import Options
from reductions.runtime.run import Run

if TYPE_CHECKING:
    from metricopt.templates.clustering import Clustering

_SET_UP_SECONDS_PER_PAIR = 6e-7  # of a relaxation that is stopped at once, with its check
_TREE_SHARE = 0.9  # of the time limit that is kept back for branch and cut, or half of it on a larger graph


class ClusteringStages(Stages["Clustering"]):
    searches_alone = True

    def __init__(self, model: "Clustering") -> None:
        super().__init__(model)
        self._program = model._program
        self._form = model._form
        self._limits = model._limits

    def search(self, search: Search, run: Run) -> Ints | None:
        if search.effort >= 1 and len(self._form.u) > SIZES.pairs_interpreted:
            expect_large_problem()
        if not self._limits.are_none:
            return self.search_under_limits(search, run)
        return round_clusters(
            self._form,
            search.point,
            run,
            effort=search.effort,
            starts=search.starts,
            is_solved=search.relaxed is not None and search.relaxed.gap <= run.options.tol,
            is_optimal=search.is_optimal,
            monitor=search.monitor,
        )

    def search_under_limits(self, search: Search, run: Run) -> Ints | None:
        """Labels that meet every constraint. The last search raises an error if it finds none."""
        improve = partial(
            round_limited,
            self._program,
            search.point,
            run,
            is_optimal=search.is_optimal or (lambda labels: False),
            effort=search.effort,
            monitor=search.monitor,
        )
        is_impossible = search.relaxed is not None and search.relaxed.lower == math.inf
        labels = None if is_impossible else improve(search.starts)
        if labels is None and search.is_last and not is_impossible:
            labels, is_impossible = under_limits.any_labels(self._program, search.is_exact, run)
            if labels is not None:
                labels = improve([labels])
        if labels is None and search.is_last:
            raise under_limits.no_labels(described(self.model._links, self._limits), is_impossible)
        return None if labels is None else self.labels_of(labels)

    @cached_property
    def scores(self) -> Scores:
        return self.model._scores()

    def first_effort(self) -> float:
        """On a small graph, or under limits, the LP is quicker than the whole search, and often ends it early."""
        return float(self._limits.are_none and self._form.n > SIZES.nodes_relaxed_first)

    def seconds_to_set_up(self) -> float:
        return _SET_UP_SECONDS_PER_PAIR * len(self._form.u)

    def solves_finer(self, options: Options) -> bool:
        return options.gamma is None and not options.shards

    def root_share(self, exact: bool, options: Options) -> float:
        """The smallest graphs get half, since a first run interprets their kernels."""
        if exact:
            return 1.0
        if options.is_long_haul or self._form.n > SIZES.nodes_cut_at_root:
            return 0.0
        return 0.5 if self._form.n <= SIZES.nodes_interpreted else 1.0

    def relaxation_share_if_exact(self) -> float:
        return 1 - _TREE_SHARE if self._form.n <= SIZES.nodes_of_quick_tree else 0.5

    def exact(self, labels: Ints | None, lower: float, run: Run | None) -> Exact:
        if self._limits.are_none:
            return Exact(self._form, labels, lower, self.model._unit)
        return under_limits.exact_form(self._program, labels, lower, self.model._unit, run)

    def labels_of(self, point: Ints) -> Ints:
        """Where the limits allow it, a cluster holds only what attracting pairs join."""
        if self._limits.allow_splits:
            return connected_clusters(self._form.u, self._form.v, self._form.weights, point)
        return number_integers(point)[1]

    def relax(self, labels: Ints | None, enough: float, run: Run) -> Solution:
        """A small LP is solved to `tol` even if less would prove the labels, since its value is of interest too."""
        if run.options.is_long_haul or self._form.n <= SIZES.nodes_relaxed_first:
            return self.model._relax(run)
        enough = enough if len(self._form.u) > SIZES.pairs_solved_in_full else math.inf
        steered = replace(self._form, start=labels, enough=enough)
        return self.model._relax_program(ConstrainedProgram(steered, self._limits), run)
