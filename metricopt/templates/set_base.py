"""What the set templates share: the keywords of a solve, and the checks on the set that comes back."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metricopt.result import Result
from metricopt.sets.algebra import Limit, SetFunction
from metricopt.sets.nodes import Ground
from metricopt.templates.base import Model, Template
from metricopt.templates.checks import require_flag
from metricopt.templates.outcome import result_of
from metricopt.templates.request import Request, checked_request
from metricopt.templates.sequence import Solve
from metricopt.templates.stages import Stages
from reductions.arrays import Bools, Ints
from reductions.check.claims import RELAXATION
from reductions.forms.certificate import USER_LIMIT, Progress, Solution, offered_point
from reductions.forms.ratio_program import RatioProgram, RatioTask
from reductions.routing.route import solve_form
from reductions.runtime.run import Run

_STARTS = 10  # of RatioDCA, by default


class SetTemplate(Template):
    """A RatioProgram with named nodes. With `maximize`, the objective is the inverse of its ratio."""

    _backends = ("auto", "fista", "conic")
    _extra_options = ()
    _finds_a_set, _numbers_by_first_node = True, False

    def __init__(self, ground: Ground, program: RatioProgram) -> None:
        self.nodes = ground.names
        self._ground = ground
        self._program = program
        if program.n:
            program.require_reachable()

    def solve(
        self,
        *,
        start: Any = None,
        starts: int = _STARTS,
        connected: bool = False,
        neighbourhood: int | None = None,
        bound: bool = True,
        effort: float | None = None,
        **options: Any,
    ) -> Result:
        """Run RatioDCA from several starts, threshold each iterate, and improve the best sets by tabu search.

        `relax` stops before the tabu search. Starts run side by side on `threads` or on an `executor`, and a `seed`
        gives the same set wherever they run. A process pool needs callables that pickle, which lambdas do not.

        Args:
            start: a feasible set, as names, a mask, labels or a `Result`. The answer is never worse.
            starts: how many starts to make beside `start`.
            connected: return a set that its edges connect.
            neighbourhood: search only this many nodes, the nearest to the seeds by personalised PageRank. Sets are
                still scored on the whole graph.
            bound: False returns no bound. That saves no time, since the minimum cuts behind it also give a start.
            effort: a multiple of `starts`.
            **options: those of `metricopt.solve`, up to `executor`. Here `tol` is the relative fall of the ratio at
                which a descent stops, and `warm_start=True` takes the last answer as `start`. The `backend` "fista"
                uses RatioDCA even where minimum cuts are exact, and "conic" solves its inner problems in cvxpy.

        Raises:
            ValueError: no feasible set was found. Under limits on size and volume alone, an integer program first gets
                ten seconds to find one or to prove that there is none. With other constraints, or with `connected` and
                very tight limits, a feasible set can be missed, so pass one as `start` if you know it.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> model = mo.LocalCut(nx.barbell_graph(4, 0), seeds=[7], max_volume=20)
            >>> model.solve(start={6, 7}, starts=2, connected=True).clusters[-1]
            [4, 5, 6, 7]
        """
        require_flag("connected", connected)
        program = replace(self._program, connected=True) if connected else self._program
        _require_count("starts", starts, 1 if start is None else 0)
        if neighbourhood is not None:
            _require_count("neighbourhood", neighbourhood, 1)
            if not program.seeds.any():
                raise ValueError("neighbourhood= searches around the seeds, and there are none. Give seeds.")
        members = None if start is None else self._checked_start(program, start)
        with self._open(options) as run:
            request = checked_request(self._stages(), options, run.options, exact=False, bound=bound, effort=effort)
            count = max(round(int(starts) * request.effort), min(int(starts), 1))
            solve = _SetSolve(self, request, run, RatioTask(program, count, members, neighbourhood))
            return solve.result(solve.run_stages())

    def round(self, matrix: ArrayLike, **options: Any) -> Result:
        """Threshold a score per node at the best feasible level, and improve the set by tabu search.

        Args:
            matrix: a vector, with a higher number for a likelier member. A sequence, or a dict by name.
            **options: those of `solve`, such as `seed` and `time_limit`.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> graph = nx.lollipop_graph(4, 2)
            >>> mo.DenseSubgraph(graph).round(dict(graph.degree)).clusters[-1]
            [0, 1, 2, 3]
        """
        scores = self._ground.numbers(matrix, "The vector to round")
        if not len(scores):
            return self.solve(**options)
        with self._open(options) as run:
            found = self._feasible_solution(RatioTask(self._program, scores=scores), run)
            return result_of(self._stages(), found.point.astype(np.int64), run)

    def score(self, labels: ArrayLike) -> float:
        """The objective of a set, whether or not it meets the constraints.

        Args:
            labels: 1 for each member and 0 for the other nodes, or a Python set of names.

        Examples:
            >>> import networkx as nx, metricopt as mo
            >>> mo.DenseSubgraph(nx.lollipop_graph(4, 2)).score({0, 1, 2})
            2.0
        """
        values = self._ground.labels(labels)
        if not np.isin(values, (0, 1)).all():
            raise ValueError("The labels of a set are 1 for its members and 0 for the other nodes.")
        return self._program.objective(values == 1, self.maximize)

    def declare(self) -> Model:
        raise NotImplementedError(
            f"The relaxation of this {type(self).__name__} is a ratio, which is not convex, so it has no cvxpy model. "
            "Use solve(), or build a convex model with metricopt.lovasz and pass its answer to round()."
        )

    def _relax(self, run: Run) -> Solution:
        return self._solve_task(RatioTask(self._program, _STARTS, polish=False), run)

    def _solve_task(self, task: RatioTask, run: Run) -> Solution:
        program = task.program
        if program.connected and program.n > 1 and not self.maximize and not len(program.edges[0]):
            raise ValueError("connected=True needs edges, and the set functions have none. Use a cut or association.")
        if (warm := run.resume((program.n,), np.ndarray)) is not None:
            if task.start is not None:
                run.decline_warm_start("start= takes its place")
            elif fault := self._fault(program, warm):
                run.decline_warm_start(f"the earlier set {fault}")
            else:
                task = task._replace(start=warm)
        return self._feasible_solution(task, run)

    def _stages(self) -> "_SetStages":
        return _SetStages(self)

    def _checked_start(self, program: RatioProgram, start: Any) -> Bools:
        members = self._ground.mask(start, "start")
        if fault := self._fault(program, members):
            raise ValueError(f"start must be a feasible set, but it {fault}.")
        return members

    def _fault(self, program: RatioProgram, members: Bools) -> str | None:
        if (program.seeds & ~members).any():
            return f"lacks the seed {self.nodes[int((program.seeds & ~members).argmax())]!r}"
        return program.fault(members)

    def _feasible_solution(self, task: RatioTask, run: Run) -> Solution:
        solution = solve_form(task._replace(maximize=self.maximize), run)
        program = task.program
        if solution.upper < math.inf:
            return solution
        found = program.candidate(solution.point)
        kind = "connected set" if program.connected else "set"
        wanted = "meets the limits" if found.violation else "meets the limits and has a positive denominator"
        remedies = ["loosen the limits", "pass a feasible set as start="]
        remedies += ["widen the neighbourhood"] * (task.neighbourhood is not None)
        remedies += ["allow more time"] * run.should_stop()
        raise ValueError(
            f"No {kind} was found that {wanted}: the problem may be infeasible. You can {', or '.join(remedies)}."
        )


class _SetStages(Stages[SetTemplate]):
    searches_alone = True


class _SetSolve(Solve):
    """The relaxation of a set program is tight, and solving it locally is the search. So there is one stage."""

    model: SetTemplate

    def __init__(self, model: SetTemplate, request: Request, run: Run, task: RatioTask) -> None:
        super().__init__(model, request, run)
        self._task = task

    def run_stages(self) -> Ints:
        self.attempt("the search", self.search)
        assert self.labels is not None
        return self.labels

    def search(self) -> None:
        with self.run.stage(self._hear_search_for_set, time_share=1.0, work=math.inf) as stage:
            solution = self.model._solve_task(self._task, stage)
            self.relaxation = self.model._certify(solution, stage)
        if self.request.bound:
            self.claims.add(RELAXATION, solution)
        self.is_cut_short = solution.status == USER_LIMIT
        self.labels = solution.point.astype(np.int64)

    def _hear_search_for_set(self, now: Progress) -> None:
        offered = offered_point(now)
        members = None if offered is None else offered()
        if members is not None:
            self.offer(members.astype(np.int64))
        self.hear_solver(now)


def limits_on(measure: SetFunction, name: str, least: float | None, most: float | None, seeds: Any) -> list[Limit]:
    """The constraints min_NAME <= measure <= max_NAME, for a size or a volume. Those that no set meets are refused."""
    for keyword, limit in ((f"min_{name}", least), (f"max_{name}", most)):
        if limit is not None and (isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) >= 0):
            raise ValueError(f"{keyword} must be a number from 0, or None for no limit; got {limit!r}.")
    weights = measure._terms.linear
    members = measure._ground.mask(seeds, "the seeds")
    total = weights.sum()
    smallest = weights[members].sum() if members.any() else weights.min(initial=weights.sum())
    least = least or 0.0
    most = math.inf if most is None else most
    slack = 1 + 1e-12
    if least > most:
        raise ValueError(f"The limits are infeasible: min_{name}={least:g} is above max_{name}={most:g}.")
    if least > total * slack:
        raise ValueError(
            f"min_{name}={least:g} is infeasible: the whole graph has a {name} of {total:g}. Lower the limit."
        )
    if smallest > most * slack:
        which = "the seeds alone have" if members.any() else "the smallest node has"
        raise ValueError(f"max_{name}={most:g} is infeasible: {which} a {name} of {smallest:g}. Raise the limit.")
    if not (weights % 1).any():
        # Whole limits make the least violation 1, and so keep the exact penalty small.
        least, most = float(np.ceil(least)), float(np.floor(most))
    return [measure >= least] * bool(least > smallest) + [measure <= most] * bool(most < total)


def _require_count(name: str, given: Any, least: int) -> None:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise ValueError(f"{name} must be a whole number from {least}; got {given!r}.")
