"""The best cut of a `PairCosts`, one block at a time."""

import numpy as np

from reductions.arrays import Ints
from reductions.check.units import common_unit
from reductions.forms.exact import Exact
from reductions.forms.pair_costs import PairCosts
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut.search import Found, Piece, search, solve_pieces, target_for
from reductions.transforms import cut_blocks


def solve(exact: Exact, run: Run) -> Found:
    """Sides no worse than the start. The constant of the costs may be negative."""
    whole, reduced = exact.form, cut_blocks.apply(exact.form)
    blocks = cut_blocks.split(reduced.core)
    starts = [_start(costs, exact.start[nodes]) for costs, nodes in blocks]
    total = sum(costs.value(start) for (costs, _), start in zip(blocks, starts))
    tol = target_for(reduced.constant, total, run.options.tol, 0.0)
    pieces = []
    for (costs, _), start in zip(blocks, starts):
        # A cut's weight is the sum of the degrees on one side, less twice the weight within it.
        weights = costs.apart - costs.together
        degrees = np.bincount(costs.u, weights, costs.n) + np.bincount(costs.v, weights, costs.n)
        unit = common_unit(weights)
        unit *= 1 if not unit or (np.rint(degrees / unit) % 2).any() else 2
        origin = unit / 2 * (round(2 * costs.together.sum() / unit) % 2) if unit else 0.0
        pieces.append(Piece(costs, start, tol._replace(unit=unit, origin=origin)))
    # Small blocks come first, so that a hard one cannot use up their time.
    order = np.argsort([piece.form.n for piece in pieces], kind="stable")
    found = solve_pieces(search, [pieces[index] for index in order], reduced.constant, exact.lower, run)
    labels = cut_blocks.invert(
        reduced, cut_blocks.join(whole.n, blocks, [found[at].labels for at in np.argsort(order)])
    )
    upper = whole.value(labels)
    return Found(labels, upper - sum(one.upper - one.lower for one in found), upper, sum(one.nodes for one in found))


def _start(costs: PairCosts, sides: Ints) -> Ints:
    return min(sides, cut_blocks.along_forest(costs, costs.apart - costs.together), key=costs.value)
