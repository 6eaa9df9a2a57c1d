"""What the trees of a search prove about the best partition or cut. docs/tree-proofs.md gives the argument."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from reductions.arrays import Floats, Ints, pair_count, pair_index
from reductions.check.leaf import leaf_bound
from reductions.check.pieces import Pieces, costs_of, dearest, offset_of, side_of, steps_of
from reductions.check.tolerances import BOUND_ERROR, added_below
from reductions.check.units import round_up
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.pair_costs import PairCosts
from reductions.forms.tree_proof import Leaf, PieceTree, decisions_of
from reductions.runtime.threads import Pool

_LEAVES_AT_ONCE = 64  # that are held in memory, and shared among the threads


def lower_bound(exact: Exact, trees: Sequence[PieceTree], pool: Pool) -> float:
    """Return a number that no answer costs less than, which is inf if there is none.

    Raises ValueError unless the trees are those of pieces of this problem.
    """
    form = exact.form
    pieces = Pieces(exact)
    counted: list[Ints] = [np.zeros(0, np.int64)]
    total = offset_of(form)
    for tree in trees:
        _require_valid(tree, form.n)
        piece = pieces.on(tree.points)
        costs = costs_of(piece, tree.pairs)
        counted.append(pair_index(form.n, tree.points[costs.u], tree.points[costs.v]))
        side = side_of(piece) if costs.is_complete else None
        bound = float(with_branches(tree.branches, leaf_bounds(costs, side, tree, pool))[0])
        if bound * (1 - BOUND_ERROR) > dearest(costs, side):
            bound = math.inf
        unit, origin = steps_of(piece)
        total = added_below(total, origin + round_up(bound - origin, unit))
    if len(trees) > 1 and not np.diff(np.sort(np.concatenate(counted))).all():
        raise ValueError("two of its trees count the same pair")
    return total


def leaf_bounds(costs: PairCosts, side: SideConstraints | None, tree: PieceTree, pool: Pool) -> Floats:
    """Return, for each case, the best bound of its own leaves. Without a leaf that is 0, since no cost is negative."""
    bounds = np.zeros(2 * len(tree.branches) + 1)

    def checked(leaf: Leaf) -> float:
        if not 0 <= leaf.case < len(bounds):
            raise ValueError("a leaf belongs to no case of its tree")
        return leaf_bound(costs, side, decisions_of(tree.branches, leaf.case), leaf)

    leaves = iter(tree.leaves)
    while batch := list(islice(leaves, _LEAVES_AT_ONCE)):
        for leaf, bound in zip(batch, pool.map(checked, batch)):
            bounds[leaf.case] = np.fmax(bounds[leaf.case], bound)
    return bounds


def with_branches(branches: Ints, own: Floats) -> Floats:
    """Return the bounds of the cases, each raised to the lower of those of the two cases that it is split into."""
    bounds = own.tolist()
    for branch, case in reversed(list(enumerate(branches[:, 0].tolist()))):
        bounds[case] = max(bounds[case], min(bounds[2 * branch + 1], bounds[2 * branch + 2]))
    return np.array(bounds)


def _require_valid(tree: PieceTree, n: int) -> None:
    points = tree.points
    if not len(points) or points[0] < 0 or points[-1] >= n or np.any(points[1:] <= points[:-1]):
        raise ValueError(f"the points of a tree are not some of the {n:,} that there are, in increasing order")
    if tree.pairs is not None and np.any((tree.pairs < 0) | (tree.pairs >= pair_count(len(points)))):
        raise ValueError("a tree names a pair beyond those of its points")
    cases = tree.branches[:, 0]
    if np.any((cases < 0) | (cases > 2 * np.arange(len(cases)))):
        raise ValueError("a branch splits a case that no earlier branch has made")
    ends = tree.branches[:, 1:]
    if np.any((ends < 0) | (ends >= len(points))):
        raise ValueError("a branch names a point beyond those of its tree")
