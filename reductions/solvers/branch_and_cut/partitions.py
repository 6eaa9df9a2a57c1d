"""The best clustering of a `SignedProgram`, one component of the attracting pairs at a time."""

import numpy as np

from reductions.arrays import Ints, pair_ends
from reductions.check.pieces import Pieces, costs_of
from reductions.forms.exact import Exact, SideConstraints
from reductions.forms.ragged import row_sums
from reductions.kernels.components import components
from reductions.runtime.run import Run
from reductions.solvers.branch_and_cut import subsets
from reductions.solvers.branch_and_cut.node import Mode
from reductions.solvers.branch_and_cut.search import Plan, mode_of, start_cost
from reductions.transforms.components import apply as split_components
from reductions.transforms.components import by_label

_MOST_ROOTS = 100  # about so many, since each has a fixed cost. Small components share one.


def plan(exact: Exact, run: Run) -> Plan:
    """Return the components that are still to be searched. Where the side constraints tie them, they are one piece."""
    signed = exact.form
    mode = mode_of(exact, run)
    component = components(signed.n, signed.u, signed.v, signed.weights > 0)
    labels = component.copy()
    if exact.side is None:
        batch = 1 + len(signed.u) // _MOST_ROOTS if mode is Mode.ROOT else 1
        members = [nodes for _, nodes in split_components(signed, batch).parts]
    elif _allows_split(exact.side, component):
        members = [nodes for nodes in by_label(component, component.max() + 1) if len(nodes) > 1]
    else:
        members = [np.arange(signed.n)]

    maker = Pieces(exact)
    pieces = []
    offset = signed.offset
    for points in members:
        piece = maker.on(points)
        if run.should_stop() and exact.side is None:
            return Plan([(np.arange(signed.n), maker.on(np.arange(signed.n)))], signed.offset, lambda found: found[0])
        if exact.side is None and mode is Mode.FAST and len(points) <= subsets.MOST_POINTS:
            costs = costs_of(piece, None)
            best = subsets.best_labels(costs)
            labels[points] = signed.n + points[best]
            offset += costs.value(best)
        elif start_cost(piece) == 0 and not (exact.side and exact.side.has_rows):  # rows have not tested the start
            labels[points] = signed.n + points[piece.start]
        else:
            pieces.append((points, piece))

    def join(found: list[Ints]) -> Ints:
        joined = labels.copy()
        for (points, _), own in zip(pieces, found):
            joined[points] = signed.n + points[np.unique(own, return_inverse=True)[1]]
        return np.unique(joined, return_inverse=True)[1]

    return Plan(pieces, offset, join)


def _allows_split(side: SideConstraints, component: Ints) -> bool:
    """Return whether feasible labels of the components, with all pairs between them apart, are feasible together."""
    if side.families or side.continuous.size or side.most_parts or not component.any():
        return False
    if side.limits is not None and not side.limits.allow_splits:
        return False
    rows = side.rows
    u, v = (component[end] for end in pair_ends(len(component), rows.columns.astype(np.int64)))
    if np.any(rows.values[u != v] > 0):
        return False
    lowest = row_sums(rows.starts, np.where(u == v, u, len(component)), np.minimum)
    highest = row_sums(rows.starts, np.where(u == v, u, -1), np.maximum)
    is_between = (highest < 0) | (np.diff(rows.starts) == 0)
    return bool(np.where(is_between, row_sums(rows.starts, rows.values) <= rows.limits, lowest == highest).all())
