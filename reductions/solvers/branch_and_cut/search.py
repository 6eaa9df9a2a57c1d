"""Run trees for the independent pieces of a problem, within a run's limits and with its progress reports."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from reductions.arrays import Ints
from reductions.check.pieces import costs_of, side_of, steps_of
from reductions.forms.certificate import Progress, offered_point
from reductions.forms.exact import Exact
from reductions.forms.signed_program import SignedProgram
from reductions.forms.tree_proof import PieceTree
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import pair_choice
from reductions.solvers.branch_and_cut.node import Mode
from reductions.solvers.branch_and_cut.side import Side
from reductions.solvers.branch_and_cut.tree import Target, Task, Tree
from reductions.solvers.branch_and_cut.warm_start import Earlier, WarmRows, warm_root

_REPORT_EVERY = 2e8  # nanoseconds of work between two progress reports
_NARROW_GAP = 1e-3  # a root with limited work that has got this close
_SHARE_IF_NARROW = 0.35  # stops once it has spent this share
_SECOND = 1e9  # nanoseconds


class Plan(NamedTuple):
    """A problem as independent pieces.

    Attributes:
        pieces: for each, its points in the whole and its problem.
        offset: the cost of all else.
        join: returns labels of the whole from those of the pieces.
    """

    pieces: list[tuple[Ints, Exact]]
    offset: float
    join: Callable[[list[Ints]], Ints]


class Found(NamedTuple):
    """No labels cost less than `lower`, and `labels` cost `upper`. The `trees` prove that bound, if there are any."""

    labels: Ints | None
    lower: float
    upper: float
    nodes: int = 0
    trees: tuple[PieceTree, ...] = ()


class _Piece(NamedTuple):
    """`tol` is relative to the cost of the piece alone. `warm` is an earlier root, or rows of an LP, or None."""

    points: Ints
    exact: Exact
    mode: Mode
    tol: float
    warm: PieceTree | WarmRows | None
    work: float = math.inf


def mode_of(exact: Exact, run: Run) -> Mode:
    if exact.root_only:
        return Mode.ROOT
    return Mode.CHECKED if run.options.certify else Mode.FAST


def relay(run: Run, now: Progress) -> None:
    """As the callback of a part of the run, report that part's progress as the run's own."""
    run.report(now.iterations, now.lower, now.upper, rows=now.rows, point=offered_point(now))


def start_cost(exact: Exact) -> float:
    """Return the cost of a piece's start, without its side constraints."""
    if exact.start is None:
        return math.inf
    form = exact.form
    return pair_choice.disagreement(form, exact.start) if isinstance(form, SignedProgram) else form.value(exact.start)


def solve_plan(plan: Plan, exact: Exact, run: Run) -> Found:
    """Return labels of the whole, and bounds that include the offset.

    Small pieces come first, so that a hard one cannot use up their time. The largest gets all threads and reports its
    progress, unless an executor shares the pieces out.
    """
    cost = math.fsum(start_cost(piece) for _, piece in plan.pieces)
    tol = run.options.tol / 2 * _share_of_tolerance(plan.offset, cost)
    earlier = Earlier(exact.relaxed, exact.form.n, [points for points, _ in plan.pieces])
    size = sum(len(piece.form.u) + piece.form.n for _, piece in plan.pieces)
    pieces = []
    for number, (points, piece) in enumerate(plan.pieces):
        work = run.work_left * (len(piece.form.u) + piece.form.n) / size if run.work_left else 0.0
        pieces.append(_Piece(points, piece, mode_of(exact, run), tol, earlier.of(number), work))
    order = sorted(range(len(pieces)), key=lambda number: len(pieces[number].points))

    def joined(found: list[Ints | None]) -> Ints | None:
        by_number = [labels for _, labels in sorted(zip(order, found), key=lambda pair: pair[0])]
        known = [labels for labels in by_number if labels is not None]
        return plan.join(known) if len(known) == len(by_number) else None

    if not pieces or (run.options.executor is not None and len(pieces) > 1):
        found = run.spread(_solve_piece, [pieces[number] for number in order])
    else:
        found = run.spread(_solve_piece, [pieces[number] for number in order[:-1]])
        rest = _total(None, plan.offset, found)

        def relay_total(now: Progress) -> None:
            offered = offered_point(now)
            point = offered and partial(lambda get: joined([*(one.labels for one in found), get()]), offered)
            lower = max(exact.lower, rest.lower + now.lower)
            run.report(rest.nodes + now.iterations, lower, rest.upper + now.upper, rows=now.rows, point=point)

        with run.part(callback=relay_total) as part:
            is_hopeless = rest.lower == math.inf
            last = pieces[order[-1]]._replace(work=0.0 if is_hopeless else part.work_left)
            found = [*found, _solve_piece(last, part, report=part)]
    return _total(joined([one.labels for one in found]), plan.offset, found)


def _share_of_tolerance(offset: float, cost: float) -> float:
    """Return the ratio of the objective to the cost of the pieces, if that is below 1."""
    if offset >= 0:
        return 1.0
    return min(abs(offset + cost) / cost, 1.0) if 0 < cost < math.inf else 0.0


def _total(labels: Ints | None, offset: float, pieces: list[Found]) -> Found:
    lower = math.fsum(one.lower for one in pieces)
    upper = math.fsum(one.upper for one in pieces)
    trees = tuple(tree for one in pieces for tree in one.trees)
    return Found(labels, offset + lower, offset + upper, sum(one.nodes for one in pieces), trees)


def _solve_piece(piece: _Piece, run: Run, report: Run | None = None) -> Found:
    """Search a piece. Where it is large, unlisted pairs that repel are left out until an answer has them together."""
    exact = piece.exact
    best = Found(exact.start, 0.0, start_cost(exact))
    with run.part(work=piece.work) as part:
        # Only a tree tests the start against rows.
        if part.should_stop() and not (exact.side and exact.side.has_rows):
            return best
        piece, pairs = _with_first_pairs(piece, part)
        if pairs is None or piece.mode is Mode.ROOT or not isinstance(exact.form, SignedProgram):
            return _search(piece, pairs, exact.start, part, report)
        while True:
            found = _search(piece, pairs, best.labels, part, report)
            assert found.labels is not None
            cost = pair_choice.disagreement(exact.form, found.labels)
            proven = found if found.lower >= best.lower else best
            labels, upper = (found.labels, cost) if cost <= best.upper else (best.labels, best.upper)
            best = Found(labels, proven.lower, upper, best.nodes + found.nodes, proven.trees)
            pairs = pair_choice.with_missing(exact.form, pairs, found.labels)
            if pairs is None or part.should_stop():
                return best
            piece = piece._replace(warm=None)


def _with_first_pairs(piece: _Piece, run: Run) -> tuple[_Piece, Ints | None]:
    """Return the piece, without a warm start that does not fit, and the pairs with which its search begins."""
    if piece.mode is Mode.ROOT:
        warm = piece.warm if isinstance(piece.warm, WarmRows) else None
        work = _SECOND * min(run.work_left, run.remaining)
        return piece._replace(warm=warm), pair_choice.for_root(piece.exact, warm, work)
    pairs = pair_choice.for_tree(piece.exact)
    if isinstance(piece.warm, PieceTree) and (pairs is not None or piece.warm.pairs is None):
        return piece, piece.warm.pairs
    return piece._replace(warm=None), pairs


def _search(piece: _Piece, pairs: Ints | None, start: Ints | None, run: Run, report: Run | None) -> Found:
    """Search a piece on some of its pairs, until the gap is closed or the run stops."""
    exact = piece.exact
    costs = costs_of(exact, pairs)
    constraints = side_of(exact)
    is_partial = piece.mode is Mode.ROOT and isinstance(exact.form, SignedProgram) and not costs.is_complete
    task = Task(
        costs,
        start,
        Target(piece.tol, *steps_of(exact)),
        piece.mode,
        None if constraints is None else Side(constraints, costs.n, costs.most_parts),
        warm_root(piece.warm, costs),
        exact.is_start_rough,
        partial(pair_choice.disagreement, exact.form) if is_partial else None,
    )
    tree = Tree(task, run.options.seed, run.should_stop)
    unreported = math.inf
    for work in tree.explore(run.pool, _SECOND * run.work_left):
        run.spend(work / _SECOND)
        unreported += work
        if report is not None and unreported >= _REPORT_EVERY:
            report.report(tree.nodes, tree.lower, tree.best.upper, rows=tree.row_count, point=lambda: tree.best.point)
            unreported = 0.0
        is_narrow = tree.lower >= (1 - _NARROW_GAP) * tree.best.upper
        if run.should_stop() or (report is not None and report.is_at_user_limit):
            break
        if piece.mode is Mode.ROOT and is_narrow and run.spent >= _SHARE_IF_NARROW * piece.work:
            break
    trees: tuple[PieceTree, ...] = ()
    if piece.mode is not Mode.FAST:
        trees = (PieceTree(piece.points, pairs, *tree.record(), tree.root if piece.mode is Mode.ROOT else None),)
    return Found(tree.best.point, tree.lower, tree.best.upper, tree.nodes, trees)
