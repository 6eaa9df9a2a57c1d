"""What the multipliers of one leaf prove about the answers in its case.

The rows are summed on the pairs of the piece as they are. Only then are the points merged that the case holds
together, so the checker takes no numbering and no costs from the search.
"""

import math
from typing import NamedTuple

import numpy as np

from reductions.arrays import Floats, Ints, pair_count, pair_ends, pair_index
from reductions.check.node_bound import linear_bound, semidefinite_bound
from reductions.check.side_rows import named_side_rows
from reductions.check.sums import NO_COLUMN, CompressedRows, add_products, add_rows
from reductions.families import family, names
from reductions.forms.exact import Continuous, SideConstraints
from reductions.forms.metric_block import MetricBlock
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NodeLists, PairRows
from reductions.forms.tree_proof import Leaf
from reductions.kernels.components import components
from reductions.runtime.memory import require_memory

_BYTES_PER_TERM = 80  # of a row, while it is built and summed
_BYTES_PER_ENTRY = 64  # of a matrix whose least eigenvalue is proven
_WALKS = ("path", "odd_cycle")  # the families whose rows have a term for each node, and not for each pair

Decisions = list[tuple[int, int, bool]]


class _Lagrangian(NamedTuple):
    """The objective with the rows added: `constant`, and the costs of the pairs and the continuous variables."""

    u: Ints
    v: Ints
    at_zero: Floats
    at_one: Floats
    continuous: Continuous
    constant: float


def leaf_bound(costs: PairCosts, side: SideConstraints | None, decisions: Decisions, leaf: Leaf) -> float:
    """Return a number that no answer with these decisions costs less than. It is inf if they contradict each other."""
    with np.errstate(over="ignore", invalid="ignore"):
        added = _with_rows(costs, side, leaf)
        if added is None:
            return -math.inf
        added = _with_decisions(added, decisions)
        places = merged_points(costs.n, added.u, added.v, added.at_zero, added.at_one, costs.is_cut)
        if places is None:
            return math.inf
        added = _contracted(added, places)
        at_zero = np.concatenate([added.at_zero, added.continuous.at_zero])
        at_one = np.concatenate([added.at_one, added.continuous.at_one])
        bound = linear_bound(at_zero, at_one, np.zeros(len(at_one)), [added.constant])
        if not (costs.is_cut and len(leaf.diagonal) and math.isfinite(bound.base)):
            return bound.base
        if len(leaf.diagonal) != costs.n:
            raise ValueError("a leaf has a diagonal of the wrong length")
        require_memory(_BYTES_PER_ENTRY * costs.n**2, "a semidefinite bound", "Verify it on a larger machine.")
        diagonal = np.bincount(np.maximum(places, ~places), leaf.diagonal).astype(np.float64)
        is_pair = np.flatnonzero(added.u != added.v)
        return semidefinite_bound(added.u[is_pair], added.v[is_pair], bound.base, bound.gains[is_pair], diagonal)


def family_rows(costs: PairCosts, number: int, lists: NodeLists) -> PairRows:
    """Return the rows of a built-in family. Raises ValueError unless every answer meets them."""
    name = names()[number]
    valid = family(name).for_answers(costs.is_cut, costs.most_parts)
    if valid is None:
        raise ValueError(f"rows of the family {name!r} do not hold here")
    for _, nodes in lists.tables():
        valid.require_valid(MetricBlock(0, costs.n), nodes)
    terms = len(lists.nodes) if name in _WALKS else float(np.square(lists.widths, dtype=float).sum())
    require_memory(_BYTES_PER_TERM * terms, "the rows of a leaf", "Verify it on a larger machine.")
    return valid.rows(lists)


def merged_points(n: int, u: Ints, v: Ints, at_zero: Floats, at_one: Floats, is_cut: bool) -> Ints | None:
    """Return the class of each point under the fixed pairs, or ~class for the other side of a cut.

    None if a cut cannot meet them.
    """
    is_together = at_one == np.inf
    if not is_cut:
        return components(n, u, v, is_together)
    # The node n + i stands for the side that i is not on.
    is_apart = at_zero == np.inf
    tails = np.concatenate([u[is_together], u[is_together] + n, u[is_apart], u[is_apart] + n])
    heads = np.concatenate([v[is_together], v[is_together] + n, v[is_apart] + n, v[is_apart]])
    own, opposite = components(2 * n, tails, heads).reshape(2, n)
    if np.any(own == opposite):
        return None
    classes = np.unique(np.minimum(own, opposite), return_inverse=True)[1]
    return np.where(own < opposite, classes, ~classes)


def _with_rows(costs: PairCosts, side: SideConstraints | None, leaf: Leaf) -> _Lagrangian | None:
    """Return the costs plus y'(A x - b), rounded down; None after an overflow. A pair that is not listed costs 0."""
    continuous = Continuous() if side is None else side.continuous
    count = len(costs.u)
    side_sums = np.zeros(count + continuous.size)
    limits = []
    built = []
    multipliers = [np.zeros(0)]
    for number, chosen, lists in leaf.rows.by_family():
        if number >= 0:
            built.append(family_rows(costs, number, lists))
            multipliers.append(leaf.multipliers[chosen])
        elif costs.is_complete:
            limits.append(add_rows(named_side_rows(side, number, lists), leaf.multipliers[chosen], side_sums))
        else:
            raise ValueError("a tree with side constraints must have all pairs")

    rows = PairRows.joined(built)
    columns, others = _columns(costs, rows)
    sums = np.concatenate([side_sums[:count], np.zeros(len(others)), side_sums[count:]])
    limits.append(
        add_rows(CompressedRows(rows.starts, columns, rows.values, rows.limits), np.hstack(multipliers), sums)
    )
    if not (np.isfinite(sums).all() and np.isfinite(limits).all()):
        return None

    at_one = np.concatenate([costs.apart, np.zeros(len(others)), continuous.at_one])
    is_finite = at_one < np.inf
    _add_each(np.flatnonzero(is_finite), at_one[is_finite], sums)
    if not np.isfinite(sums).all():
        return None
    at_one[is_finite] = sums[is_finite]
    constant = np.zeros(1)
    _add_each(np.zeros(len(limits), np.int64), -np.array(limits), constant)
    other_u, other_v = pair_ends(costs.n, others)
    count += len(others)
    return _Lagrangian(
        np.append(costs.u, other_u),
        np.append(costs.v, other_v),
        np.append(costs.together, np.zeros(len(others))),
        at_one[:count],
        Continuous(continuous.at_zero, at_one[count:]),
        float(constant[0]),
    )


def _columns(costs: PairCosts, rows: PairRows) -> tuple[Ints, Ints]:
    """Return the column of each term, and the condensed positions of the pairs that follow the listed ones."""
    is_pair = rows.u != rows.v
    positions = pair_index(costs.n, rows.u[is_pair], rows.v[is_pair])
    others = positions[:0]
    if not costs.is_complete:
        listed = np.append(pair_index(costs.n, costs.u, costs.v), pair_count(costs.n))
        found = np.searchsorted(listed, positions)
        is_other = listed[found] != positions
        others, ranks = np.unique(positions[is_other], return_inverse=True)
        found[is_other] = len(costs.u) + ranks
        positions = found
    columns = np.full(len(is_pair), NO_COLUMN, np.int64)
    columns[is_pair] = positions
    return columns, others


def _with_decisions(added: _Lagrangian, decisions: Decisions) -> _Lagrangian:
    """Return the same with each decision as one more pair, whose other choice has an infinite cost."""
    u, v, is_apart = np.array(decisions, np.int64).reshape(-1, 3).T
    return added._replace(
        u=np.append(added.u, u),
        v=np.append(added.v, v),
        at_zero=np.append(added.at_zero, np.where(is_apart, np.inf, 0.0)),
        at_one=np.append(added.at_one, np.where(is_apart, 0.0, np.inf)),
    )


def _contracted(added: _Lagrangian, places: Ints) -> _Lagrangian:
    """Return the costs between classes. All pairs within a class come last, as one pair that cannot be apart."""
    classes = np.maximum(places, ~places)
    n = int(classes.max()) + 1
    u = classes[added.u]
    v = classes[added.v]
    columns = np.where(u == v, pair_count(n), pair_index(n, u, v))
    if pair_count(n) <= len(u):
        positions = np.arange(pair_count(n) + 1)
    else:
        positions, columns = np.unique(np.append(columns, pair_count(n)), return_inverse=True)
        columns = columns[:-1]
    is_flipped = (places[added.u] < 0) != (places[added.v] < 0)
    at_zero = _summed_costs(columns, np.where(is_flipped, added.at_one, added.at_zero), len(positions))
    at_one = _summed_costs(columns, np.where(is_flipped, added.at_zero, added.at_one), len(positions))
    at_one[-1] = np.inf
    u, v = pair_ends(n, positions[:-1])
    return added._replace(u=np.append(u, 0), v=np.append(v, 0), at_zero=at_zero, at_one=at_one)


def _summed_costs(columns: Ints, costs: Floats, size: int) -> Floats:
    """Return the sum for each column, rounded down. It is inf only if one of its costs is."""
    is_finite = costs < np.inf
    sums = np.zeros(size)
    _add_each(columns[is_finite], costs[is_finite], sums)
    sums[~np.isfinite(sums)] = -np.inf
    sums[columns[~is_finite]] = np.inf
    return sums


def _add_each(columns: Ints, values: Floats, sums: Floats) -> None:
    """Add each value to the sum of its column, rounding down."""
    add_products(np.arange(len(values) + 1), columns, np.ones(len(values)), values, sums)
