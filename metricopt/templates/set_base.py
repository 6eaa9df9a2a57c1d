"""What the set templates share: the keywords of a solve, and the checks on the set that comes back."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from metricopt.result import FEASIBLE, Result
from metricopt.sets.algebra import Limit, SetFunction
from metricopt.sets.nodes import Ground
from metricopt.templates.base import Template
from reductions.arrays import Bools
from reductions.forms.certificate import OPTIMAL, USER_LIMIT, Solution, relative_gap
from reductions.forms.ratio_program import Candidate, RatioProgram
from reductions.runtime.run import Run
from reductions.solvers.ratio import set_solve
from reductions.solvers.ratio.set_connect import is_connected
from reductions.solvers.ratio.set_feasibility import require_reachable

if TYPE_CHECKING:
    import cvxpy as cp

_STARTS = 10


class SetTemplate(Template):
    """A RatioProgram with named nodes. With `maximize`, the objective is the inverse of its ratio."""

    _backends = ("auto", "fista", "conic")
    _extra_options = ()

    def __init__(self, ground: Ground, program: RatioProgram) -> None:
        self.nodes, self._ground, self._program = ground.names, ground, program
        if program.n:
            require_reachable(program)

    def solve(
        self,
        *,
        start: Any = None,
        starts: int = _STARTS,
        connected: bool = False,
        neighbourhood: int | None = None,
        **options: Any,
    ) -> Result:
        """Run RatioDCA from several starts, threshold, and improve by local search. The set meets every constraint.

        Args:
            start: a feasible set, as node names, a mask or a Result. The answer is never worse.
            starts: how many starts to make beside `start`.
            connected: return a connected set.
            neighbourhood: search only this many nodes, those nearest to the seeds.
        """
        if connected not in (True, False):
            raise ValueError(f"connected must be True or False; got {connected!r}.")
        program = replace(self._program, connected=True) if connected else self._program
        _require_count("starts", starts, 1 if start is None else 0)
        if neighbourhood is not None:
            _require_count("neighbourhood", neighbourhood, 1)
            if not program.seeds.any():
                raise ValueError("neighbourhood= searches around the seeds, and there are none. Give seeds.")
        members = None if start is None else self._checked_start(program, start)
        with self._open(options) as run:
            solution = self._search(program, set_solve.Plan(int(starts), members, neighbourhood), run)
            return self._result(solution.point.astype(np.int64), run, self._certify(solution, run))

    def round(self, matrix: ArrayLike, **options: Any) -> Result:
        """Threshold a score per node at the best feasible level, and improve the set by local search."""
        scores = self._ground.numbers(matrix, "The vector to round")
        if not len(scores):
            return self.solve(**options)
        with self._open(options) as run:
            found = set_solve.round_scores(self._program, scores, run)
            self._require_answer(found, self._program, set_solve.Plan(0), run)
            return self._result(found.members.astype(np.int64), run, None)

    def score(self, labels: ArrayLike) -> float:
        """The objective of the set that the label 1 marks, whether or not it meets the constraints."""
        values = self._ground.numbers(labels, "labels")
        if not np.isin(values, (0, 1)).all():
            raise ValueError("The labels of a set are 1 for its members and 0 for the other nodes.")
        numerator, denominator = (function.value(values == 1) for function in self._program.functions[:2])
        if self.maximize:
            return denominator / numerator if numerator else 0.0
        return numerator / denominator if denominator > 0 else math.inf

    def declare(self) -> "tuple[cp.Problem, cp.Expression]":
        raise NotImplementedError(
            f"The relaxation of this {type(self).__name__} is a ratio, which is not convex, so it has no cvxpy model. "
            "Use solve(), or build a convex model with metricopt.lovasz and pass its answer to round()."
        )

    def _relax(self, run: Run) -> Solution:
        return self._search(self._program, set_solve.Plan(_STARTS, polish=False), run)

    def _search(self, program: RatioProgram, plan: set_solve.Plan, run: Run) -> Solution:
        if program.n == 0:
            return Solution(OPTIMAL, "min_cut", program.seeds, 0.0, 0.0, 0.0)
        if program.connected and program.n > 1 and not self.maximize and not len(program.edges[0]):
            raise ValueError("connected=True needs edges, and the set functions have none. Use a cut or association.")
        warm = run.warm_state
        if plan.start is None and isinstance(warm, np.ndarray) and warm.shape == (program.n,) and warm.dtype == bool:
            plan = plan if self._fault(program, warm) else plan._replace(start=warm)

        def report(iterations: int, lower: float, upper: float) -> None:
            run.report(iterations, self._minimised(lower), self._minimised(upper) if upper < math.inf else math.inf)

        standing = set_solve.solve(program, plan, run, report)
        self._require_answer(standing.best, program, plan, run)
        members = standing.best.members
        upper = -self.score(members) if self.maximize else self.score(members)
        lower = upper if standing.is_settled else self._minimised(standing.lower)
        gap = relative_gap(lower, upper)
        status = OPTIMAL if gap <= run.options.tol else USER_LIMIT if run.should_stop() else FEASIBLE
        proven = math.isfinite(lower)
        return Solution(
            status, standing.backend, members, lower, upper, gap, 0.0, proven, standing.iterations, state=members
        )

    def _minimised(self, ratio: float) -> float:
        """A ratio as the run counts it: the objective, or minus the objective if that is maximised."""
        if not self.maximize:
            return ratio
        return -1 / ratio if ratio > 0 else -math.inf

    def _checked_start(self, program: RatioProgram, start: Any) -> Bools:
        members = self._ground.mask(start, "start")
        if fault := self._fault(program, members):
            raise ValueError(f"start must be a feasible set, but it {fault}.")
        return members

    def _fault(self, program: RatioProgram, members: Bools) -> str | None:
        if (program.seeds & ~members).any():
            return f"lacks the seed {self.nodes[int((program.seeds & ~members).argmax())]!r}"
        if not members.any():
            return "is empty"
        if program.candidate(members).violation:
            return f"breaks a limit by {max(limit.value(members) for limit in program.constraints):g}"
        if program.connected and not is_connected(program, members):
            return "is not connected"
        return None

    def _require_answer(self, found: Candidate, program: RatioProgram, plan: set_solve.Plan, run: Run) -> None:
        if not self._fault(program, found.members) and (self.maximize or found.ratio < math.inf):
            return
        kind = "connected set" if program.connected else "set"
        wanted = "meets the limits" if found.violation else "meets the limits and has a positive denominator"
        remedies = ["loosen the limits", "pass a feasible set as start="]
        remedies += ["widen the neighbourhood"] * (plan.neighbourhood is not None) + [
            "allow more time"
        ] * run.should_stop()
        raise ValueError(
            f"No {kind} was found that {wanted}: the problem may be infeasible. You can {', or '.join(remedies)}."
        )


def limits_on(measure: SetFunction, name: str, least: float | None, most: float | None, seeds: Any) -> list[Limit]:
    """The constraints min_NAME <= measure <= max_NAME, for a size or a volume. Those that no set meets are refused."""
    for keyword, limit in ((f"min_{name}", least), (f"max_{name}", most)):
        if limit is not None and (isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) >= 0):
            raise ValueError(f"{keyword} must be a number from 0, or None for no limit; got {limit!r}.")
    weights, members = measure._terms.linear, measure._ground.mask(seeds, "the seeds")
    total, smallest = weights.sum(), weights[members].sum() if members.any() else weights.min(initial=weights.sum())
    least, most, slack = least or 0.0, math.inf if most is None else most, 1 + 1e-12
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
