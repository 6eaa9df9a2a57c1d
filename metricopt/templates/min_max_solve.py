"""The stages of a solve of min-max clustering. Its search has a bound of its own, and its tree is a MILP."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from metricopt.min_max.bound import judged
from metricopt.min_max.plan import MethodPlan
from metricopt.min_max.relaxation import solve_integer
from metricopt.min_max.search import MinMaxSearch
from metricopt.result import Result
from metricopt.templates.request import Request
from metricopt.templates.sequence import Solve
from reductions.arrays import Ints, to_square
from reductions.check.claims import RELAXATION
from reductions.check.tolerances import UNDERFLOW
from reductions.runtime.run import Run

if TYPE_CHECKING:
    from metricopt.templates.min_max import MinMaxClustering


class MinMaxSolve(Solve):
    model: "MinMaxClustering"

    def __init__(self, model: "MinMaxClustering", request: Request, run: Run, plan: MethodPlan, lp: bool) -> None:
        # An effort below 1 shortens the annealing alone.
        super().__init__(model, request._replace(tol=run.options.tol, effort=max(request.effort, 1.0)), run)
        self.wants_relaxation = lp
        self._plan = plan
        self._methods = MinMaxSearch(model._graph, model._p, model.nodes, run, self._hear_methods)

    def search(self) -> None:
        self.is_cut_short = not self._methods.follow(self._plan, with_bound=self.request.bound)

    def search_again(self) -> None:
        methods, relaxed = self._methods, self.relaxed
        if relaxed is not None:
            methods.prove(relaxed.lower, "The LP")
            if relaxed.point is not None and self._plan.lp_radii:
                methods.round_matrix(to_square(relaxed.point, len(self.model.nodes)), self._plan.lp_radii)

    def branch(self) -> None:
        methods, model = self._methods, self.model
        if not self.request.exact or methods.is_over or methods.upper < UNDERFLOW:
            return
        with self.run.part() as part:
            solution = solve_integer(model._graph, model._p, methods.point, methods.lower, part)
        if solution.point is not None:
            # Each node takes the number of the first node that it is together with.
            methods.offer(np.argmax(to_square(solution.point, len(model.nodes)) < 0.5, axis=1), "Branch and bound")
        self.claims.add_unchecked(solution.lower)

    def run_stages(self) -> Ints:
        """Without any method's partition, as after an early stop, the answer is all singletons."""
        self.labels = self._methods.point
        super().run_stages()
        return self._methods.point

    def result(self, labels: Ints) -> Result:
        """A file has one top level: the combinatorial bound with the labels, unless the LP's bound is stronger."""
        model, witness = self.model, self._methods.witness
        if witness is None:
            return super().result(labels)
        with self.run.part() as part:
            solution = model._in_whole_units(judged(model._graph, model._p, witness, labels, part), part)
            if solution.lower < self.claims.checked:
                return super().result(labels)
            self.claims.add(RELAXATION, solution)
            return replace(super().result(labels), _evidence=part.certificate(solution))

    def _hear_methods(self) -> None:
        self.labels = self._methods.point
        self.cost = self._methods.upper
        self.report(self._methods.lower if self.request.bound else -np.inf)
