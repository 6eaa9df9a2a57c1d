"""Run trees for the independent pieces of a problem, within a run's time limit and with its progress reports."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from reductions.forms.certificate import Progress
from reductions.forms.exact import SideConstraints
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut.subproblem import Subproblem
from reductions.solvers.branch_and_cut.tree import Target, Tree

_REPORT_EVERY = 2e8  # nanoseconds of work between two progress reports


class Piece(NamedTuple):
    """A task for one tree. `start` holds feasible labels."""

    form: Any
    start: Any
    target: Target
    side: SideConstraints | None = None


class Found(NamedTuple):
    """No labels cost less than `lower`, and `labels` cost `upper`."""

    labels: Any
    lower: float
    upper: float
    nodes: int = 0

    def shifted(self, offset: float) -> "Found":
        return self._replace(lower=self.lower + offset, upper=self.upper + offset)

    @classmethod
    def total(cls, labels: Any, offset: float, pieces: list["Found"]) -> "Found":
        lower, upper = math.fsum(one.lower for one in pieces), math.fsum(one.upper for one in pieces)
        return cls(labels, offset + lower, offset + upper, sum(one.nodes for one in pieces))


def target_for(offset: float, cost: float, tol: float, unit: float) -> Target:
    """`tol` is relative to offset + cost, and a tree's is relative to the cost alone."""
    share = 1.0 if offset >= 0 else min(abs(offset + cost) / cost, 1.0) if 0 < cost < math.inf else 0.0
    return Target(share * tol / 2, unit)


def search(piece: Piece, run: Run) -> Found:
    """Search a `PairCosts` until its gap is closed or the run stops."""
    tree = Tree(Subproblem.root(piece.form), piece.start, piece.target, run.options.seed, run.should_stop, piece.side)
    unreported = math.inf
    for work in () if run.should_stop() else tree.explore(run.pool):
        if (unreported := unreported + work) >= _REPORT_EVERY:
            run.report(tree.nodes, tree.lower, tree.best.upper, rows=tree.row_count)
            unreported = 0.0
        if run.should_stop():
            break
    return Found(tree.best.point, tree.lower, tree.best.upper, tree.nodes)


def solve_pieces(
    solve: Callable[[Piece, Run], Found], pieces: list[Piece], offset: float, lower: float, run: Run
) -> list[Found]:
    """The largest piece comes last. It gets all threads and reports its progress, unless an executor shares them out.

    `offset` is the cost of all else, and `lower` a bound on the whole.
    """
    if not pieces or (run.options.executor is not None and len(pieces) > 1):
        return run.spread(solve, pieces)
    found = run.spread(solve, pieces[:-1])
    rest = Found.total(None, offset, found)

    def relay(now: Progress) -> None:
        bounds = max(lower, rest.lower + now.lower), rest.upper + now.upper
        run.report(rest.nodes + now.iterations, *bounds, rows=now.rows)

    with run.part(callback=relay) as part:
        return [*found, solve(pieces[-1], part)]
