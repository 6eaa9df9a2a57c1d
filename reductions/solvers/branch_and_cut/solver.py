"""The entry to branch and cut, for partitions and for cuts."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from reductions.arrays import Ints, pair_count
from reductions.check.pieces import Pieces, costs_of, offset_of
from reductions.check.tolerances import EPSILON
from reductions.forms.answer import Answer, Ending
from reductions.forms.certificate import Progress, relative_gap
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.blas import blas_threads
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import annealing, cuts, few_parts, partitions
from reductions.solvers.branch_and_cut.linear import round_work
from reductions.solvers.branch_and_cut.node import Mode
from reductions.solvers.branch_and_cut.search import Found, Plan, mode_of, relay, solve_plan, start_cost
from reductions.solvers.branch_and_cut.side import Side
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.solvers.branch_and_cut.warm_start import size_of

NAME = "branch and cut"
_ROUNDING = 64 * EPSILON  # of a bound from the tree, for each pair and unit of cost


@dataclass(frozen=True)
class _RootTuning:
    """When cuts at the root are worth their work. Set by benchmarks/suites/root_cuts.py."""

    fewest_rounds: int = 8  # that the work must pay for, or no cut is sought
    most_seconds: float = 5.0  # that one round may take, even without a limit
    # The share of the work that the root takes rises geometrically between these numbers of points, since a small
    # graph is expected to be solved in a blink.
    points: tuple[int, int] = (100, 400)
    shares: tuple[float, float] = (0.0015, 1.0)


_ROOT = _RootTuning()


def solve_exact(exact: Exact, run: Run) -> Answer:
    """Return the best labels found, with trees that prove a bound if the root alone or `certify` was asked for."""
    form = exact.form
    mode = mode_of(exact, run)
    with blas_threads(1):  # the threads are better spent on nodes
        if exact.is_start_rough or (exact.start is None and exact.side is None):
            exact = _with_start(exact, run)
        labels, lower, upper, nodes, trees = _solve_without_idle_rows(exact, run)
    # Relative to an optimum of 0, the allowance for rounding would look like a gap of 100%.
    if max(upper - lower, abs(upper)) <= _ROUNDING * (len(form.u) + form.n) * (upper - offset_of(form)) < math.inf:
        lower = upper
    gap = relative_gap(lower, upper)
    ending = Ending.NO_POINT if lower == math.inf else Ending.FINISHED
    if lower < math.inf and gap > run.options.tol and run.should_stop():
        ending = Ending.STOPPED
    answer = Answer(NAME, ending, labels, lower=lower, upper=upper, gap=gap, iterations=nodes)
    return replace(answer, unchecked_lower=lower) if mode is Mode.FAST else replace(answer, tree=trees)


def _with_start(exact: Exact, run: Run) -> Exact:
    """Return the problem with a start that meets its fixed pairs. If none does, it gets an empty side constraint."""
    if exact.side is not None:
        return exact
    starts = [labels for labels in (exact.start, *_free_labels(exact, run)) if labels is not None]
    best = min((replace(exact, start=labels) for labels in starts), key=start_cost)
    return best if start_cost(best) < math.inf else replace(exact, start=None, side=SideConstraints())


def _free_labels(exact: Exact, run: Run) -> list[Ints]:
    """Return some labels that ignore the side constraints: the plainest, and those of one short annealing chain."""
    whole = Pieces(replace(exact, side=None)).on(np.arange(exact.form.n))
    merged = Subproblem.root(costs_of(whole, np.zeros(0, np.int64))).merged()
    found: list[Ints] = [np.arange(merged.costs.n) * (not merged.costs.is_cut)]
    if 1 < merged.costs.n <= annealing.MOST_POINTS:
        for _ in annealing.keep_annealing(merged.costs, found.append, np.random.default_rng(run.options.seed)):
            if len(found) > 1 or run.should_stop():
                break
    return [merged.root_labels(labels) for labels in found]


def _solve_without_idle_rows(exact: Exact, run: Run) -> Found:
    """Return the result of a search, which first leaves out the rows if good labels meet them unasked.

    Rows rule out dominance and most splits into pieces, and that should cost nothing where they do not bind.
    """
    side = exact.side
    if side is None or not side.has_rows or side.continuous.size or side.limits is not None or side.most_parts:
        return _solve_to_tolerance(exact, run)
    judge = Side(side, exact.form.n, 0)
    free = replace(exact, side=None, start=_free_labels(exact, run)[-1])
    if start_cost(free) == math.inf or judge.completion(free.start).cost == math.inf:
        return _solve_to_tolerance(exact, run)
    if start_cost(exact) < start_cost(free) and judge.completion(exact.start).cost == 0:
        free = replace(free, start=exact.start)
    upper = start_cost(free) + (0.0 if isinstance(exact.form, PairCosts) else exact.form.offset)

    def relay_bound(now: Progress) -> None:
        run.report(now.iterations, now.lower, upper, rows=now.rows, point=lambda: free.start)

    with run.part(callback=relay_bound, executor=run.options.executor) as part:
        relaxed = _solve_to_tolerance(free, part)
    if relaxed.labels is not None and judge.completion(relaxed.labels).cost == 0:
        return relaxed
    found = _solve_to_tolerance(replace(exact, start=free.start, lower=max(exact.lower, relaxed.lower)), run)
    return _better_bound(relaxed, found)


def _solve_to_tolerance(exact: Exact, run: Run) -> Found:
    """Return the result of a search, repeated from its best labels while that narrows the gap that it may leave.

    That gap is set from the objective of the start, and a better objective may lie much nearer to 0.
    """
    found = _solve(exact, run)
    before = math.inf
    while not (exact.root_only or run.should_stop()):
        if found.upper >= before or relative_gap(found.lower, found.upper) <= run.options.tol:
            break
        before = found.upper
        found = _better_bound(found, _solve(replace(exact, start=found.labels, lower=found.lower), run))
    return found


def _better_bound(first: Found, second: Found) -> Found:
    """Return the second result, with the bound and the trees of the first if those are better."""
    proven = first if first.lower > second.lower else second
    return second._replace(lower=proven.lower, trees=proven.trees, nodes=first.nodes + second.nodes)


def _solve(exact: Exact, run: Run) -> Found:
    if not exact.root_only:
        return solve_plan(_plan(exact, run), exact, run)
    form = exact.form
    work = run.work_left * math.exp(np.interp(math.log(form.n or 1), np.log(_ROOT.points), np.log(_ROOT.shares)))
    if _is_affordable(len(form.u), exact, min(work, run.remaining)):
        plan = _plan(exact, run)
        pairs = sum(len(piece.form.u) if piece.side is None else pair_count(piece.form.n) for _, piece in plan.pieces)
        if _is_affordable(pairs, exact, min(work, run.remaining)):
            with run.part(work=work, callback=partial(relay, run), executor=run.options.executor) as part:
                return solve_plan(plan, exact, part)
    return Found(exact.start, offset_of(form), math.inf)


def _is_affordable(pairs: int, exact: Exact, seconds: float) -> bool:
    """Return whether so many seconds pay for enough rounds of cuts on so many pairs.

    Where many paths of the LP share each pair, their multipliers settle slowly: it takes about a round for each such
    path before any cut raises the bound.
    """
    rows, terms = size_of(exact.relaxed)
    fixed = round_work(0, 0)
    one_round = (round_work(pairs, terms) - fixed) / 1e9
    with_long_sides = (round_work(pairs + rows, terms, rows) - fixed) / 1e9
    if with_long_sides * rows > seconds * max(pairs, 1):
        return False
    return one_round <= min(seconds / _ROOT.fewest_rounds, _ROOT.most_seconds)


def _plan(exact: Exact, run: Run) -> Plan:
    if isinstance(exact.form, PairCosts):
        return cuts.plan(exact, run)
    return few_parts.plan(exact, run) if few_parts.applies(exact) else partitions.plan(exact, run)
